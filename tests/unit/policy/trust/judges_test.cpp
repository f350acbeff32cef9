#include "policy/trust/judges.h"

#include "base/resolver.h"
#include "policy/settings.h"
#include "tests/unit/policy/trust/site.h"

namespace mailmire::policy::trust {
namespace {

class TrustJudgeTest : public testing::Test {
 protected:
  TrustJudgeTest() {
    settings_.trust = {.skip_waits = 1, .allow = 2};
    add_judges(judges_, settings_, {*site_.store, resolver_, [this] { return now_; }, ""});
  }

  Case hear(Stage stage, const char* client, const char* helo = "", const char* from = "") {
    Case question{
        stage, {.client = *base::Address::parse(client), .helo = helo, .sender = from}, now_};
    store::Batch batch(now_);
    const Ruling ruling = judges_.at(0)->consider(question, batch);
    reads_ = batch.operations().size();
    store::Results results = site_.store->run(batch);
    results.available = store_answers_;
    if (ruling) {
      ruling(question, results,
             [](const Verdict& verdict) { EXPECT_EQ(verdict.action, Action::pass); });
    }
    return question;
  }

  base::Time now_{1'800'000'000'000ms};
  Site site_{"here", now_};
  policy::Settings settings_;
  base::Resolver resolver_{{*base::Endpoint::parse("127.0.0.1:9")}};
  Judges judges_;
  size_t reads_ = 0;
  bool store_answers_ = true;
};

TEST_F(TrustJudgeTest, ReadsNothingForAClientWhileTrustIsNotInUse) {
  hear(Stage::connect, "192.0.2.7");
  hear(Stage::rcpt, "192.0.2.8");
  EXPECT_EQ(reads_, 0);
}

TEST_F(TrustJudgeTest, TheFirstClientAfterACertificateHasItsLevel) {
  hear(Stage::connect, "192.0.2.7");
  site_.vouch("192.0.2.0/24");
  site_.vouch("2001:db8::/32");
  now_ += 1s;
  const Case question = hear(Stage::connect, "192.0.2.7");
  EXPECT_EQ(question.trust_level, 1);
  EXPECT_TRUE(question.trusted_to_skip_waits);
  EXPECT_FALSE(question.trusted_as_allowed);
  EXPECT_EQ(hear(Stage::connect, "2001:db8:5::1").trust_level, 1);
  EXPECT_EQ(reads_, 1);
  EXPECT_EQ(hear(Stage::connect, "192.0.3.7").trust_level, 0);
}

TEST_F(TrustJudgeTest, WithoutTheStoreItSaysThatTheClientMayBeTrusted) {
  store_answers_ = false;
  EXPECT_TRUE(hear(Stage::helo, "192.0.2.7").trust_unknown);
  store_answers_ = true;
  EXPECT_FALSE(hear(Stage::helo, "192.0.2.7").trust_unknown);
}

TEST_F(TrustJudgeTest, ANameCountsOnlyFromItsNetwork) {
  site_.vouch("name:partner.example=192.0.2.0/24");
  EXPECT_EQ(hear(Stage::helo, "192.0.2.7", "Partner.Example").trust_level, 1);
  EXPECT_EQ(hear(Stage::mail, "192.0.2.7", "other", "a@partner.example").trust_level, 1);
  EXPECT_EQ(hear(Stage::mail, "192.0.2.7", "sub.partner.example", "a@b.example").trust_level, 0);
  EXPECT_EQ(hear(Stage::mail, "192.0.3.7", "partner.example", "a@partner.example").trust_level, 0);
}

TEST_F(TrustJudgeTest, WithNoLevelConfiguredOnlyRecipientsHearOfTrust) {
  settings_.trust = {};
  site_.vouch("192.0.2.7");
  hear(Stage::connect, "192.0.2.7");
  EXPECT_EQ(reads_, 0);
  const Case question = hear(Stage::rcpt, "192.0.2.7");
  EXPECT_EQ(question.trust_level, 1);
  EXPECT_FALSE(question.trusted_to_skip_waits || question.trusted_as_allowed);
}

}  // namespace
}  // namespace mailmire::policy::trust
