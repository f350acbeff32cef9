// The demo's two senders. Each throws client::Failure if the proxy does not treat it as it should.
#pragma once

#include "smtpd/client/client.h"

namespace mailmire::smtpd::demo {

// Delivers one message, and says goodbye.
void play_good_sender(client::Client& client);

// Tries a few recipients, and stays connected.
void play_bot(client::Client& client);

}  // namespace mailmire::smtpd::demo
