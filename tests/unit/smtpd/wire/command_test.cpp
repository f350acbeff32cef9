#include "smtpd/wire/command.h"

#include <gtest/gtest.h>

#include "base/crypto.h"
#include "smtpd/wire/path.h"
#include "smtpd/wire/sasl.h"

namespace mailmire::smtpd::wire {
namespace {

using namespace std::string_literals;

TEST(Command, FindsTheVerbThatPostfixWouldFind) {
  EXPECT_EQ(Command("  mail\tfrom:<a@b>\n").verb(), Verb::mail);
  EXPECT_EQ(Command("\vxClient ADDR=1.2.3.4\r\n").verb(), Verb::handover);
  EXPECT_EQ(Command("QUIT\0 and more\r\n"s).verb(), Verb::quit);
  EXPECT_EQ(Command("\r\n").verb(), Verb::empty);
  EXPECT_EQ(Command("Subject: hello\r\n").verb(), Verb::foreign);
  EXPECT_EQ(Command("\x16\x03\x01\r\n").verb(), Verb::foreign);
  EXPECT_EQ(Command("PROXY TCP4 1.2.3.4 1.2.3.4 1 2\r\n").verb(), Verb::unknown);
}

TEST(Command, GoesToTheBackendAsExactlyOneLine) {
  EXPECT_EQ(Command("NOOP\rXCLIENT ADDR=1.2.3.4\r\r\n").line(), "NOOP XCLIENT ADDR=1.2.3.4\r\n");
  EXPECT_EQ(Command("RSET\n").line(), "RSET\r\n");
}

TEST(Command, IsCutWherePostfixStopsReadingUnlessItIsAuth) {
  EXPECT_EQ(Command("NOOP " + std::string(5000, 'x')).line().size(), 2050U);
  EXPECT_EQ(Command("AUTH " + std::string(5000, 'x')).line().size(), 5007U);
}

TEST(Chunk, IsRefusedUnlessItsSizeIsBeyondDoubt) {
  EXPECT_EQ(parse_chunk("007  last")->line(), "BDAT 7 LAST\r\n");
  for (const char* text :
       {"", "-1", "+1", "1x", "0x10", "1 LAST x", "1 MORE", "9223372036854775808"}) {
    EXPECT_FALSE(parse_chunk(text)) << text;
  }
}

TEST(EnvelopeAddress, IsTheSameInEverySpelling) {
  for (const char* arguments :
       {"FROM:<a.b@example.org>", "from: <a.b@example.org> SIZE=1",
        "FROM:a.b@example.org BODY=7BIT", "FROM:<\"a.b\"@example.org>",
        "FROM:<@x.example,@y.example:a.b@example.org>", "FROM:<a.b@example.org.>",
        "FROM:< a . b @ example.org >", "FROM:<<a.b@example.org>>", "FROM:<Name <a.b@example.org>>",
        "FROM:<a.b(a (b) \\) c)@example.org>", "FROM:<a\\.b@example.org>", "FROM:<example.org!a.b>",
        "FROM:<a.b@example.org\\>", "FROM:a.b@example.org\\", "FROM:<a.b%example.org>",
        "FROM:<group:a.b@example.org;>", "FROM:<\"a.b@example.org\">",
        "FROM:<,a.b@example.org,>"}) {
    EXPECT_EQ(envelope_address(arguments, "FROM:"), "a.b@example.org") << arguments;
  }
}

TEST(EnvelopeAddress, KeepsWhatQuotesAndLiteralsProtect) {
  EXPECT_EQ(envelope_address("TO:<\"a b:>\"@example.org> NOTIFY=NEVER", "TO:"),
            "a b:>@example.org");
  EXPECT_EQ(envelope_address("TO:<a@[IPv6:2001:db8::1]>", "TO:"), "a@[IPv6:2001:db8::1]");
  EXPECT_EQ(envelope_address("TO:<Postmaster>", "TO:"), "Postmaster");
  EXPECT_EQ(envelope_address("FROM:<>", "FROM:"), "");
  EXPECT_FALSE(envelope_address("FROM:", "FROM:"));
  EXPECT_FALSE(envelope_address("FROM <a@b>", "FROM:"));
}

TEST(SaslExchange, NamesTheAccountWithTheResponseThatCompletesTheGuess) {
  SaslExchange login("Login");
  EXPECT_FALSE(login.take(base::to_base64("alice")));
  const Credentials guess = login.take(base::to_base64("pw") + "\r\n").value();
  EXPECT_EQ(guess.account + "/" + guess.secret, "alice/pw");
  EXPECT_FALSE(login.take("AAAA"));

  EXPECT_EQ(SaslExchange("PLAIN").take(base::to_base64("boss\0bob\0pw"s))->account, "bob");
  EXPECT_EQ(SaslExchange("CRAM-MD5").take(base::to_base64("a b 0f3c"))->account, "a b");
  EXPECT_EQ(SaslExchange("SCRAM-SHA-1").take(base::to_base64("n,,n=eve,r=x"))->account, "eve");
  EXPECT_EQ(SaslExchange("GSSAPI").take("AAAA")->account, "");
  EXPECT_FALSE(SaslExchange("PLAIN").take("*"));
}

TEST(SaslExchange, SeesThroughBlanksAndTrailingRubbish) {
  SaslExchange login("LOGIN");
  login.take("YWxp Y2U=");
  const Credentials guess = login.take("c2Vj\tcmV0").value();
  EXPECT_EQ(guess.account + "/" + guess.secret, "alice/secret");
  EXPECT_EQ(SaslExchange("PLAIN").take(base::to_base64("\0bob\0pw"s) + "!x")->account, "bob");
}

}  // namespace
}  // namespace mailmire::smtpd::wire
