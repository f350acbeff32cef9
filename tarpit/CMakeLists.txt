mailmire_layer(tarpit ABOVE base)
