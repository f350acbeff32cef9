mailmire_layer(policy ABOVE base
               PACKAGES libidn2 sqlite3 hiredis gmime-3.0 libarchive libmaxminddb liboath libargon2)
