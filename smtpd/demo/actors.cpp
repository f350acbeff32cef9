#include "smtpd/demo/actors.h"

namespace mailmire::smtpd::demo {

void play_good_sender(client::Client& client) {
  client::demand(client.greeting(), "the connection");
  client::demand(client.hello("mail.example.net"), "EHLO");
  client::demand(client.mail("bob@example.net"), "the sender");
  client::demand(client.rcpt("alice@example.org"), "the recipient");
  client::demand(client.data("Subject: Lunch on Friday?\n\nNoon, at the usual place.\n"),
                 "the message");
  client.quit();
}

void play_bot(client::Client& client) {
  client::demand(client.greeting(), "the connection");
  client::demand(client.hello("prizes.example"), "EHLO");
  client::demand(client.mail("winner@prizes.example"), "the sender");
  for (const char* victim : {"alice@example.org", "sales@example.org", "info@example.org"}) {
    if (client.rcpt(victim).positive()) throw client::Failure("the bot was let through");
  }
}

}  // namespace mailmire::smtpd::demo
