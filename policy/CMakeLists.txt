mailmire_layer(policy ABOVE base
               PACKAGES libidn2 sqlite3 hiredis gmime-3.0 libarchive libmagic
                        libmaxminddb liboath libargon2)
