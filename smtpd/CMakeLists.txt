mailmire_layer(smtpd ABOVE policy tarpit PACKAGES libssl milter)
