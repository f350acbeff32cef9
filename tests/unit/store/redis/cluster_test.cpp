// The store on a real cluster, while slots move and shards fail.
#include <gmock/gmock.h>

#include <atomic>

#include "base/metrics.h"
#include "store/redis/risks.h"
#include "tests/unit/store/servers.h"

namespace mailmire::store {
namespace {

class ClusterStoreTest : public testing::Test {
 protected:
  void SetUp() override {
    RedisServer::require();
    if (IsSkipped() || HasFailure()) return;
    cluster_ = &RedisCluster::empty();
    store_ = open(cluster_->settings(), "");
    store_->keys("*", now_);
  }

  RedisServer& node(size_t index) { return cluster_->nodes.at(index); }
  std::string ask_owner(const std::string& verb, const std::string& key) {
    return node(cluster_->owner_of(key)).ask(verb + " mm:v1:" + key);
  }
  int64_t add(const std::string& key, const std::string& member) {
    return once(*store_, now_, &Batch::count_add, key, member, 1h, 1000).count;
  }
  void restart(size_t index) {
    node(index).start();
    EXPECT_TRUE(eventually([this] { return store_->health().available; }));
  }

  const Lifetime forever_ = Lifetime::forever();
  const base::Time now_ = base::wall_time();
  RedisCluster* cluster_ = nullptr;
  std::unique_ptr<Store> store_;
};

TEST_F(ClusterStoreTest, KeysHaveTheSlotsThatRedisGivesThem) {
  for (const std::string key : {"123456789", "a{b}c", "{}b", "a{{b}}", "a{b", "}{\xff}{x}"}) {
    EXPECT_EQ(std::to_string(redis::hash_slot(key)), node(0).ask("CLUSTER KEYSLOT " + key)) << key;
  }
}

TEST_F(ClusterStoreTest, AMessengersKeysKeepTheirNames) {
  Batch batch(now_);
  batch.put("{ip:192.0.2.7}:block:all", "spam", forever_);
  batch.append("notices", {{"kind", "block"}}, 9);
  store_->run(batch);
  EXPECT_EQ(ask_owner("GET", "{ip:192.0.2.7}:block:all"), "spam");
  EXPECT_EQ(ask_owner("XLEN", "notices"), "1");
  EXPECT_EQ(ask_owner("GET", "format"), "1");
}

TEST_F(ClusterStoreTest, ThePartsOfABatchGoAtOnce) {
  const std::array subjects{cluster_->subject_on(0), cluster_->subject_on(1),
                            cluster_->subject_on(2)};
  Batch batch(now_);
  for (const std::string& subject : subjects) batch.put(subject, "1", forever_);
  for (size_t frozen = 0; frozen < 3; ++frozen) {
    const size_t other = (frozen + 1) % 3;
    node(other).ask("DEL mm:v1:" + subjects.at(other));
    node(frozen).freeze();
    auto results = std::async(std::launch::async, [&] { return ordinary(*store_, batch); });
    EXPECT_TRUE(
        eventually([&] { return node(other).ask("GET mm:v1:" + subjects.at(other)) == "1"; }));
    node(frozen).signal(SIGCONT);
    EXPECT_TRUE(results.get().available);
  }
}

TEST_F(ClusterStoreTest, ACommandsBatchMayHaveMorePartsThanWritesMayWait) {
  Settings settings = cluster_->settings();
  settings.max_waiting = 100;
  Batch batch(now_);
  for (int i = 0; i < 500; ++i) batch.put("{" + std::to_string(i) + "}:key", "", forever_);
  open(settings, "")->run(batch);
  EXPECT_EQ(store_->keys("*:key", now_).size(), 500);
}

TEST_F(ClusterStoreTest, AHalfMovedSlotIsReadAndWrittenWhole) {
  const std::string subject = cluster_->subject_on(0);
  once(*store_, now_, &Batch::put, subject + ":moved", "there", forever_);
  once(*store_, now_, &Batch::put, subject + ":stays", "here", forever_);
  cluster_->begin_move(subject, 0, 1);
  cluster_->move_key(subject + ":moved", 0, 1);

  Batch read(now_);
  for (const char* what : {":moved", ":absent", ":stays"}) read.get(subject + what);
  const auto expect_both = [&] {
    const Results got = ordinary(*store_, read);
    EXPECT_TRUE(got.available);
    EXPECT_THAT((std::array{got[0].value, got[1].value, got[2].value}),
                testing::ElementsAre("there", std::nullopt, "here"));
  };
  expect_both();
  for (const char* member : {"first", "again"}) {
    Batch write(now_);
    write.swap_or_stop(subject + ":seen", std::nullopt, "", forever_);
    write.count_add(subject + ":n", member, 1h, 9);
    write.get(subject + ":stays");
    EXPECT_TRUE(ordinary(*store_, write).available);
  }
  cluster_->move_key(subject + ":stays", 0, 1);
  cluster_->end_move(subject, 1);
  expect_both();
  EXPECT_EQ(node(1).ask("ZCARD mm:v1:" + subject + ":n"), "1");
  EXPECT_TRUE(store_->health().available);
}

TEST_F(ClusterStoreTest, WritesKeepTheirOrderWhileTheirSlotMoves) {
  const std::string subject = cluster_->subject_on(1);
  const std::string key = subject + ":log";
  once(*store_, now_, &Batch::append, key, Entries{{"n", "0"}}, 9999);
  std::atomic<bool> moved = false;
  std::thread mover([&] {
    for (size_t from = 1; from < 5; ++from) {
      cluster_->begin_move(subject, from % 3, (from + 1) % 3);
      cluster_->move_key(key, from % 3, (from + 1) % 3);
      cluster_->end_move(subject, (from + 1) % 3);
    }
    moved = true;
  });
  size_t written = 1;
  while (!moved && written < 5000) {
    Batch batch(now_);
    batch.append(key, {{"n", std::to_string(written++)}}, 9999);
    written % 10 == 0 ? void(ordinary(*store_, batch)) : store_->submit(batch);
  }
  mover.join();
  const Cell log = once(*store_, now_, &Batch::after, key, "0", 9999);
  ASSERT_EQ(log.records.size(), written);
  for (size_t i = 0; i < written; ++i) ASSERT_EQ(log.records[i][0].second, std::to_string(i));
}

TEST_F(ClusterStoreTest, ASlotThatTheNodesDisagreeAboutIsNamed) {
  const std::string subject = cluster_->subject_on(0);
  cluster_->disown(subject, 0, 1);
  Batch read(now_);
  read.get(subject);
  std::promise<std::string> problem;
  store_->submit(read, [&](const Results&) { problem.set_value(store_->health().problem); });
  EXPECT_THAT(problem.get_future().get(),
              testing::HasSubstr("slot " + std::to_string(redis::hash_slot(subject))));

  cluster_->end_move(subject, 0);
  EXPECT_TRUE(ordinary(*store_, read).available);
  EXPECT_TRUE(eventually([this] { return store_->health().available; }));
}

TEST_F(ClusterStoreTest, AScanStartsAgainIfKeysMoveBehindIt) {
  const std::string subject = cluster_->subject_on(2);
  once(*store_, now_, &Batch::put, subject, "", forever_);
  Cell page = once(*store_, now_, &Batch::scan, "*", "");
  cluster_->begin_move(subject, 2, 0);
  cluster_->move_key(subject, 2, 0);
  cluster_->end_move(subject, 0);
  std::vector<std::string> found;
  while (page.value) {
    page = once(*store_, now_, &Batch::scan, "*", *page.value);
    found.insert(found.end(), page.keys.begin(), page.keys.end());
  }
  EXPECT_THAT(found, testing::Contains(subject));
}

TEST_F(ClusterStoreTest, AShardThatIsDownDegradesOnlyItsOwnSubjects) {
  const size_t down = cluster_->owner_of("notices");
  const std::string lost = cluster_->subject_on(down);
  const std::string well = cluster_->subject_on((down + 1) % 3);
  node(down).kill();
  Batch both(now_);
  both.count_add(lost, "a", 1h, 9);
  both.count_add(well, "a", 1h, 9);
  const Results got = ordinary(*store_, both);
  EXPECT_FALSE(got.available || got[0].available);
  EXPECT_TRUE(got[1].available);
  EXPECT_EQ(add(lost, "b"), 2);
  EXPECT_FALSE(store_->health().available);

  Batch mail(now_);
  mail.count(well, 1h);
  mail.optional(mail.get(lost + ":extra"));
  EXPECT_TRUE(ordinary(*store_, mail).available);
  Batch block(now_);
  block.put(well + ":block", "", forever_);
  block.append("notices", {{"kind", "block"}}, 9);
  store_->run(block);
  EXPECT_THROW(store_->run(both), Unavailable);
  EXPECT_THROW(store_->keys("*", now_), Unavailable);

  restart(down);
  EXPECT_TRUE(eventually([&] { return ask_owner("ZCARD", lost) == "2"; }));
  EXPECT_TRUE(eventually([&] { return ask_owner("XLEN", "notices") == "1"; }));
}

TEST_F(ClusterStoreTest, AFullClusterLetsABlockBeLiftedButCountsLocally) {
  const std::string subject = cluster_->subject_on((cluster_->owner_of("notices") + 1) % 3);
  once(*store_, now_, &Batch::put, subject + ":block", "", forever_);
  for (const RedisServer& each : cluster_->nodes) each.ask("CONFIG SET maxmemory 1");
  EXPECT_FALSE(once(*store_, now_, &Batch::count_add, subject + ":n", "a", 1h, 9).available);
  Batch lift(now_);
  lift.erase(subject + ":block");
  lift.append("notices", {{"kind", "unblock"}}, 9);
  EXPECT_TRUE(ordinary(*store_, lift.strict())[0].changed);
  EXPECT_EQ(ask_owner("XLEN", "notices"), "1");
  for (const RedisServer& each : cluster_->nodes) each.ask("CONFIG SET maxmemory 0");
  EXPECT_TRUE(eventually([&] { return ask_owner("ZCARD", subject + ":n") == "1"; }));
}

TEST_F(ClusterStoreTest, AnEventIsAcknowledgedAfterItsWriteToAnotherShard) {
  const RedisServer& events = node(cluster_->owner_of("events"));
  const std::string subject = cluster_->subject_on((cluster_->owner_of("events") + 1) % 3);
  std::atomic<bool> was_pending = false;
  const auto following = store_->follow("events", [&](const Record& record) {
    Batch batch(now_);
    batch.count_add(subject, record.id, 1h, 9);
    store_->submit(batch, [&](const Results& /*results*/) {
      was_pending = events.ask("XPENDING mm:v1:events mailmire") == "1";
    });
  });
  events.ask("XADD mm:v1:events * kind message");
  EXPECT_TRUE(eventually([&] { return was_pending.load(); }));
  EXPECT_TRUE(eventually([&] { return events.ask("XPENDING mm:v1:events mailmire") == "0"; }));
}

TEST_F(ClusterStoreTest, DataInAnotherFormatIsLeftAlone) {
  node(cluster_->owner_of("format")).ask("SET mm:v1:format 2");
  store_ = open(cluster_->settings(), "");
  EXPECT_THAT([this] { store_->risks(); },
              testing::ThrowsMessage<Unavailable>(testing::HasSubstr("another version")));
  add("{a}:n", "a");
  EXPECT_EQ(ask_owner("EXISTS", "{a}:n"), "0");
}

TEST_F(ClusterStoreTest, ANodeNamedAsASingleRedisIsToldApart) {
  store_ = open(node(0).settings(), "");
  EXPECT_THAT(store_->risks(),
              testing::ElementsAre(testing::FieldsAre(testing::HasSubstr("store.cluster"), true)));
  EXPECT_THAT([this] { store_->keys("*", now_); },
              testing::ThrowsMessage<Unavailable>(testing::HasSubstr("store.cluster")));
}

TEST(RedisVersionTest, OnlyThoseBeforeSixTwoAreRefused) {
  const auto is_refused = [](const std::string& version) {
    return redis::incompatibility({"# Server\r\nredis_version:" + version + "\r\n"}, {})
        .has_value();
  };
  for (const char* old : {"5.0.14", "6.0.16"}) EXPECT_TRUE(is_refused(old)) << old;
  for (const char* good : {"6.2.0", "6.10.1", "7.0.15", "10.0.0"}) {
    EXPECT_FALSE(is_refused(good)) << good;
  }
}

TEST(RedirectTest, AnAddressMayBeIpv6OrLeftOut) {
  EXPECT_EQ(redis::read_redirect("MOVED 1 2001:db8::1:7001", "a").value().server,
            (Server{"2001:db8::1", 7001}));
  EXPECT_EQ(redis::read_redirect("ASK 1 :7002", "a").value().server, (Server{"a", 7002}));
  for (const char* bad : {"MOVED", "MOVED 1 a", "MOVED 1 a:0", "MOVED 1 ?:1", "ERR 1 a:1"}) {
    EXPECT_FALSE(redis::read_redirect(bad, "a")) << bad;
  }
}

}  // namespace
}  // namespace mailmire::store
