#include <gmock/gmock.h>

#include "policy/lists/name_keys.h"
#include "tests/unit/policy/lists/read_back.h"

namespace mailmire::policy::lists {
namespace {

using Match = NameList::Match;
using Of = NameList::Of;
using Names = std::vector<std::string>;

NameList name_file(const std::string& text, Of kind = Of::addresses, Side side = Side::deny) {
  const ReadBack file(text, {kind == Of::hosts ? Holds::hosts : Holds::addresses, side});
  EXPECT_THAT(file.summary.problems, testing::IsEmpty());
  return {kind, file.tables};
}

Match match_from(const NameList& list, std::string_view name, const char* client = "192.0.2.1") {
  return list.match(name, base::Address::parse(client).value());
}

void expect_names(const NameList& list, const Names& in, const Names& out) {
  for (const auto& name : in) EXPECT_EQ(match_from(list, name), Match::unbound) << name;
  for (const auto& name : out) EXPECT_EQ(match_from(list, name), Match::none) << name;
}

// Stored subjects are named by the one, and lists are searched by the other.
TEST(NameKeys, AnAddressesOwnKeyIsTheFirstOfItsKeys) {
  for (const char* address :
       {"", "@", "Al", "Al+tag@Example.ORG.", "a@b@example.org", "@example.org",
        "JÖRG@bücher.example", "a@[192.0.2.1]", "\xff@\xff"}) {
    EXPECT_EQ(key_of_address(address), keys_of_name(address, Of::addresses).front()) << address;
  }
}

TEST(NameList, MatchesAddressesDomainsSubdomainsAndUsers) {
  expect_names(name_file("Bob@A.example\n@b.example\n.c.example\nd.example\nsales@\n*@e.example\n"
                         "<eve@f.example>\n\"john \\\"j\\\" doe\"@f.example\na#b@f.example # why"),
               {"bob@a.EXAMPLE.", "bob+tag@a.example", "x@b.example", "x@y.z.c.example",
                "x@d.example", "SALES@z.example", "sales", "x@e.example", "eve@f.example",
                "john \"j\" doe@f.example", "a#b@f.example", "a@z.example@b.example"},
               {"bobby@a.example", "x@sub.b.example", "x@notb.example", "x@c.example",
                "x@sub.d.example", "d.example", "x@b.example@z.example", "", "@", "x@."});
}

TEST(NameList, MatchesTheNullSenderOnlyByName) {
  expect_names(name_file("<>"), {""}, {"x@", "<>", "x@<>"});
}

TEST(NameList, MatchesHostNamesAndLiterals) {
  expect_names(name_file("Mail.example.org.\n*.dyn.example\n[192.0.2.1]\nUSER_PC", Of::hosts),
               {"mail.EXAMPLE.org", "a.dyn.example.", "[192.0.2.1]", "user_pc"},
               {"x.mail.example.org", "dyn.example", "192.0.2.1", "", "x@mail.example.org"});
}

TEST(NameList, MatchesEitherSpellingOfAnInternationalNameInAnyCase) {
  expect_names(name_file("@B\u00fccher.example\n.xn--fa-hia.example\nJ\u00d6RG@example.org"),
               {"x@xn--bcher-kva.example", "x@B\u00dcCHER.example", "x@bu\u0308cher.example",
                "x@a.fa\u00df.example", "j\u00f6rg@example.org", "jo\u0308rg@example.org"},
               {"x@bucher.example", "x@a.fass.example"});
}

TEST(NameList, AnOddLabelDoesNotHideTheDomainAboveIt) {
  std::string many_labels;
  for (int i = 0; i < 4000; ++i) many_labels += "\u00e4.";
  expect_names(name_file(".b\u00fccher.example", Of::hosts),
               {"\xff.b\u00fccher.example", many_labels + "B\u00dcCHER.example.",
                std::string(5000, 'a') + ".xn--bcher-kva.example"},
               {"\xff", "\xff."});
}

TEST(NameList, ABoundNameCountsOnlyFromItsNetworks) {
  const auto list = name_file(
      "@a.example 192.0.2.0/24 2001:db8::/32\n@a.example 10.0.0.1 - 10.0.0.5\nboss@a.example");
  for (const char* client : {"192.0.2.9", "2001:db8::1", "10.0.0.5"}) {
    EXPECT_EQ(match_from(list, "x@a.example", client), Match::bound) << client;
  }
  EXPECT_EQ(match_from(list, "x@a.example", "198.51.100.1"), Match::none);
  EXPECT_EQ(match_from(list, "boss@a.example", "198.51.100.1"), Match::unbound);
  EXPECT_EQ(match_from(list, "boss@a.example", "192.0.2.9"), Match::bound);
  EXPECT_TRUE(list.binds(base::Address::parse("10.0.0.5").value()));
  EXPECT_FALSE(list.binds(base::Address::parse("10.0.0.6").value()));
}

TEST(NameList, TheMostSpecificRowOfAnAccessTableDecides) {
  const std::string table =
      "a.example REJECT no thanks,\n  really\nfriend@a.example OK\nlab.a.example DUNNO\n"
      "friend@a.example REJECT\nheld@a.example HOLD\n";
  expect_names(name_file(table), {"x@a.example", "x@sub.a.example"},
               {"friend@a.example", "x@lab.a.example", "x@b.lab.a.example", "held@a.example"});
  expect_names(name_file(table, Of::addresses, Side::allow), {"friend@a.example"},
               {"x@a.example", "held@a.example"});
}

TEST(NameList, FindsEveryNameOfALongList) {
  std::string text;
  for (int i = 0; i < 5000; ++i) text += "user" + std::to_string(2 * i) + "@example.org\n";
  const auto list = name_file(text);
  for (int i = 0; i < 10'000; ++i) {
    ASSERT_EQ(match_from(list, "user" + std::to_string(i) + "@example.org"),
              i % 2 == 0 ? Match::unbound : Match::none);
  }
}

TEST(NameList, AnEmptyListIsStillPresent) {
  EXPECT_TRUE(name_file("# nobody").present());
  EXPECT_FALSE(NameList().present());
}

TEST(NameList, SkipsABadRowAndNamesItsLineAndCause) {
  for (const auto& [row, cause] : std::vector<std::pair<std::string, std::string>>{
           {"a@example.org b@example.org", "a line of its own"},
           {"a@example.org,b@example.org", "a line of its own"},
           {"a@example.org REJCT", "not an action"},
           {"@example.org 192.0.2.1/24", "write 192.0.2.0/24"},
           {"/^spam.*$/ REJECT", "regular expression"},
           {"spam*@example.org", "no wildcards"},
           {"mail*.example.org", "wildcard"},
           {"192.0.2.0/24", "clients list"},
           {"192.0.2.1", "clients list"},
           {"a@example..org", "no valid domain"},
           {"Total", "not an e-mail address"},
           {"@", "no valid domain"},
           {"j\xf6rg@example.org", "save the file as UTF-8"}}) {
    const ReadBack file("ok@example.org\n\n" + row, {Holds::addresses, Side::deny});
    EXPECT_THAT(file.summary.problems,
                testing::ElementsAre(
                    testing::AllOf(testing::StartsWith("list:3: "), testing::HasSubstr(cause))));
    EXPECT_TRUE(file.has_sender("ok@example.org")) << cause;
  }
}

}  // namespace
}  // namespace mailmire::policy::lists
