mailmire_layer(policy ABOVE store PACKAGES libpsl gmime-3.0 libarchive libmagic libseccomp)
