mailmire_layer(base PACKAGES fmt spdlog libevent_core libevent_pthreads libcares libcrypto
                             prometheus-cpp-core)
