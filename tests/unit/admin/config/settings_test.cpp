#include "admin/settings.h"

#include <gmock/gmock.h>

#include "base/error.h"

namespace mailmire::admin {
namespace {

using testing::HasSubstr;

constexpr const char* minimal = "backend: {address: \"127.0.0.1:10025\"}\n";

std::string error_in(const std::string& yaml) {
  try {
    parse_settings(yaml, "m.yaml");
  } catch (const base::InputError& error) {
    return error.what();
  }
  return "no error";
}

TEST(Settings, NeedOnlyABackend) {
  const Settings settings = parse_settings(minimal, "m.yaml");
  ASSERT_EQ(settings.smtp.listeners.size(), 1U);
  EXPECT_EQ(settings.smtp.listeners[0].address.text(), "[::]:25");
  EXPECT_EQ(settings.smtp.listeners[0].backend.handover, smtpd::Handover::proxy);
  EXPECT_EQ(settings.smtp.tarpit.drip_lines.high, 20000U);
  EXPECT_EQ(error_in(""), "m.yaml:1: backend.address: required, but not set");
}

TEST(Settings, LetAListenersBackendInheritWhatItLeavesOut) {
  const Settings settings = parse_settings(
      "backend: {address: \"127.0.0.1:10025\", handover: xclient}\nstate_dir: data\n"
      "listen: [{address: \"[::]:587\", backend: {address: \"127.0.0.1:10587\"}}]\n",
      "/etc/m/m.yaml");
  EXPECT_EQ(settings.smtp.listeners[0].backend.addresses[0].port, 10587);
  EXPECT_EQ(settings.smtp.listeners[0].backend.handover, smtpd::Handover::xclient);
  EXPECT_EQ(settings.state_dir, "/etc/m/data");
}

TEST(Settings, TakeHostNamesAndUnixSocketsAsBackends) {
  const Settings settings = parse_settings(
      R"(backend: {address: ["mail_postfix-1:10025", "unix:smtpd", "[::1]:26"]})", "/etc/m/m.yaml");
  std::vector<std::string> texts;
  for (const auto& address : settings.smtp.listeners[0].backend.addresses) {
    texts.push_back(address.text());
  }
  EXPECT_THAT(texts, testing::ElementsAre("mail_postfix-1:10025", "unix:/etc/m/smtpd", "[::1]:26"));
  for (const std::string bad : {"postfix", "10.0.0.256:25", "a..b:25", "a b:25", "a:65536",
                                "unix:", "::1:25", "smtp://a:25"}) {
    EXPECT_THAT(error_in("backend: {address: \"" + bad + "\"}"), HasSubstr("is not an IP address"));
  }
  EXPECT_THAT(error_in("backend: {address: []}"), HasSubstr("the list is empty"));
  EXPECT_THAT(error_in(R"(backend: {address: ["a:1", "a:1"]})"), HasSubstr("listed twice"));
}

TEST(Settings, LetAListenerChooseItsRelay) {
  using smtpd::Relay;
  const std::string listeners = std::string(minimal) + R"(
tls: {certificate: chain.pem}
listen:
- "[::]:25"
- {address: "[::]:587", relay: inspect}
- {address: "[::]:465", implicit_tls: true}
)";
  const auto relays = [](const std::string& yaml) {
    const Settings settings = parse_settings(yaml, "m.yaml", Load::without_tls);
    std::vector<Relay> found;
    for (const auto& listener : settings.smtp.listeners) found.push_back(listener.relay);
    return found;
  };
  EXPECT_THAT(relays(listeners), testing::Each(Relay::inspect));
  EXPECT_THAT(relays(listeners + "relay: transparent"),
              testing::ElementsAre(Relay::transparent, Relay::inspect, Relay::inspect));
}

TEST(Settings, NameTheFileLineKeyAndCureOfAMistake) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"tarpit:\n  drip:\n    dealy: 1s",
       "m.yaml:4: tarpit.drip.dealy: unknown key; did you mean \"delay\"?"},
      {"mode: alowlist", "m.yaml:2: mode: unknown value \"alowlist\"; did you mean \"allowlist\"?"},
      {"tarpit: {max_hold: 24}", "m.yaml:2: tarpit.max_hold: expected a duration with a unit"},
      {"tarpit: {drip: {lines: [9, 1]}}", "the range is backwards"},
      {"limits: {connections: -1}", "limits.connections: expected a whole number"},
      {"limits: 5", "m.yaml:2: limits: expected a section of keys"},
      {"observe: true\nobserve: false", "m.yaml:3: observe: given twice"},
      {"listen:\n- address: \"[::]:25\"\n  rol: mx", "m.yaml:4: listen.rol: unknown key"},
      {"listen: [\"[::]:10025\"]", "is where mailmire itself listens"},
      {"listen: [{address: \"[::]:465\", implicit_tls: true}]", "needs tls.certificate"},
      {"tls: {certificate: /nonesuch.pem}", "m.yaml:2: tls: cannot load a PEM certificate chain"},
      {"hostname: \"a\\r\\n250 b\"", "hostname: expected a host name"},
      {"limits:\n\tconnections: 1", "m.yaml:3:"},
      {"hostname:\u00a0mx\nobserve: true", "retype the no-break space in line 2"},
      {"observe\u00a0: true", "no-break space in it"},
      {"limits:\n  \u00a0\u00a0connections: 1", "no-break space in it"},
      {"listen:\n- address\u00a0: \"[::]:25\"", "no-break space in it"},
      {"limits:\n  connections:\u00a0 1", "no-break space in it"},
      {"observe: \u00a0true", "no-break space in it"},
      {"screen:\n  greet_wait: 1s\u00a0", "no-break space in it"},
      {"screen.greet_wait: 1s", "m.yaml:2: screen.greet_wait: write it as \"screen:\", with"},
      {"store:\n  redis: redis://host\n  password: !secret", "m.yaml:4: store.password: quote"},
      {"lists:\n  traps:\n  - !not old@example.org", "m.yaml:4: lists.traps: quote"},
      {"screen: {dns_lists: \"a.example*2, b.example\"}", "each list as an item of its own"},
      {"lists: {traps: /etc/traps}", "a file is written {file: PATH}"},
      {"---\nobserve: true", "a second YAML document"}};
  for (const auto& [yaml, message] : cases) {
    EXPECT_THAT(error_in(minimal + yaml), HasSubstr(message));
  }
}

TEST(Settings, WarnOfAnAllowlistThatNamesNobody) {
  EXPECT_THAT(parse_settings(std::string(minimal) + "mode: allowlist", "m.yaml").warnings,
              testing::ElementsAre(HasSubstr("m.yaml:2: mode: with no lists.allow.helo")));
}

TEST(Settings, BlameAMisspeltKeyRatherThanTheMissingOne) {
  EXPECT_EQ(error_in("bakend: {address: \"127.0.0.1:1\"}"),
            "m.yaml:1: bakend: unknown key; did you mean \"backend\"?");
}

}  // namespace
}  // namespace mailmire::admin
