mailmire_layer(base PACKAGES fmt spdlog libevent_core libevent_pthreads libcares libcrypto
                             prometheus-cpp-core libcurl glib-2.0 libidn2)
target_link_libraries(mailmire_base PUBLIC resolv)
