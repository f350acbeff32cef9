#include "store/history/file.h"

#include <gtest/gtest.h>

#include <filesystem>
#include <random>

#include "base/error.h"
#include "base/temporary_folder.h"
#include "tests/unit/store/history/examples.h"

namespace mailmire::store::history {
namespace {

TEST(HistoryRecord, ComesBackAsItWasEncodedAndAPeersTextAddsNoField) {
  EXPECT_EQ(decode(line_of(alice())), alice());
  Record rude = alice();
  rude.helo = "a\tb\n1\x1f";
  rude.senders = {std::string(1000, 'x')};
  const Record stored = decode(line_of(rude)).value();
  EXPECT_EQ(stored.helo, "a\\x09b\\x0a1\\x1f");
  EXPECT_EQ(stored.senders[0].size(), Record::max_text_bytes);
  EXPECT_EQ(stored.reasons, rude.reasons);
}

TEST(HistoryRecord, IsRefusedIfCutShortOrOfAnotherFormat) {
  const std::string line = line_of(alice());
  for (size_t size = 0; size < line.size(); ++size) EXPECT_FALSE(decode(line.substr(0, size)));
  EXPECT_FALSE(decode("2" + line.substr(1)));
  EXPECT_EQ(decode(line + "a newer field\t"), alice());
}

TEST(HistoryFile, FindsByEachNameInAnyCaseBeforeAndAfterItsPageIsSummarized) {
  File file("", File::Use::writing);
  put(file, {alice()});
  for (int round = 0; round < 2; ++round) {
    for (const char* text :
         {"ALICE+news@partner.EXAMPLE", "alice@partner.example", "<alice@partner.example>",
          "sender:@partner.example", "partner.example.", "mail.partner.example", "bob@example.org",
          "mx1.partner.example", "4xk2ab", "192.0.2.7", "ip:192.0.0.0/17", "[192.0.2.7]"}) {
      EXPECT_EQ(file.search(Query::parse(text)), std::vector{alice()}) << text;
    }
    for (const char* text :
         {"lice@partner.example", "artner.example", "sender:bob@example.org", "192.0.2.70",
          "192.0.3.0/24", "2001:db8::/32", "%", "@.", "zen.example"}) {
      EXPECT_TRUE(file.search(Query::parse(text)).empty()) << text;
    }
    put(file, bots(1, 300));
  }
  for (const char* text : {"192.0.2", "192.0.2.1/24", "2001:db8::1/32"}) {
    EXPECT_THROW(Query::parse(text), base::InputError) << text;
  }
}

TEST(HistoryFile, FindsInternationalAddressesInAnyCase) {
  File file("", File::Use::writing);
  Record record = alice();
  record.senders = {"Иван@Пример.example", "Straße@partner.example"};
  put(file, {record});
  put(file, bots(1, 200));
  for (const char* text : {"иван@пример.example", "ПРИМЕР.example", "STRASSE@partner.example",
                           "straße@partner.example"}) {
    EXPECT_EQ(file.search(Query::parse(text)), std::vector{record}) << text;
  }
}

TEST(HistoryFile, FindsAnInternationalDomainInEitherSpelling) {
  for (const char* sent : {"ann@mail.bücher.example", "ann@mail.xn--bcher-kva.example"}) {
    File file("", File::Use::writing);
    Record record = alice();
    record.senders = {sent};
    put(file, {record});
    put(file, bots(1, 200));
    for (const char* text : {"Ann@mail.BÜCHER.example", "ann@mail.xn--bcher-kva.example",
                             "@bücher.example", "XN--bcher-kva.example"}) {
      EXPECT_EQ(file.search(Query::parse(text)), std::vector{record}) << sent << " by " << text;
    }
  }
}

TEST(HistoryFile, GivesWhatAPlainScanWould) {
  std::mt19937 random(7);
  File file("", File::Use::writing);
  std::vector<Record> all;
  for (uint64_t round = 0; round < 40; ++round) {
    std::vector<Record> some = bots(round * 50, round * 50 + 50);
    for (Record& record : some) {
      record.verdict = static_cast<Verdict>(random() % 4);
      record.name = "h" + std::to_string(random() % 40) + ".example";
    }
    put(file, some, static_cast<Share>(random() % share_count));
    all.insert(all.begin(), some.rbegin(), some.rend());
  }
  for (int round = 0; round < 40; ++round) {
    const std::array<std::string, 4> texts{
        "", "h" + std::to_string(random() % 40) + ".example",
        "10." + std::to_string(random() % 9) + ".0.0/18",
        "bot" + std::to_string(random() % 2000) + "@prizes.example"};
    Query query = Query::parse(texts.at(round % 4));
    query.limit = 1 + random() % 60;
    query.since = monday + 1ms * static_cast<int64_t>(random() % 1500);
    if (random() % 2 == 0) query.verdict = static_cast<Verdict>(random() % 4);
    std::vector<Record> expected;
    for (const Record& record : all) {
      if (expected.size() < query.limit && record.written() >= query.since &&
          query.verdict.value_or(record.verdict) == record.verdict && query.matches(record)) {
        expected.push_back(record);
      }
    }
    EXPECT_EQ(file.search(query), expected) << round;
  }
}

TEST(HistoryFile, ReplacesAHeldConnectionsRecordWhenItEnds) {
  File file("", File::Use::writing);
  Record held = alice();
  held.open = true;
  put(file, {held});
  EXPECT_TRUE(file.search({}).at(0).open);
  Record ended = alice();
  ended.duration = ended.held = 2h;
  put(file, {ended}, Share::looks_wanted);
  EXPECT_EQ(file.search({}), std::vector{ended});
  EXPECT_TRUE(file.search({.share = Share::unnamed}).empty());
}

TEST(HistoryFile, DoesNotCallAConnectionOpenAfterACrash) {
  File file("", File::Use::writing);
  Record held = alice();
  held.open = true;
  put(file, {held});
  file.transaction([&] { file.forget_open_connections(); });
  EXPECT_FALSE(file.search({}).at(0).open);
}

TEST(HistoryFile, DropsWhatIsTooOld) {
  File file("", File::Use::writing);
  put(file, bots(0, 300));
  file.transaction([&] { file.trim({.keep = 1h}, monday + 1h + 200ms); });
  const std::vector<Record> kept = file.search({.limit = 1000});
  ASSERT_EQ(kept.size(), 100U);
  EXPECT_EQ(kept.back(), bot(200));
}

TEST(HistoryFile, StaysWithinItsSizeWhateverTheRecordsAndAFloodPushesOutOnlyItsOwnShare) {
  for (const size_t recipients : {0, 3, 6, 7, 14, 50}) {
    const base::TemporaryFolder folder("history");
    const std::string path = folder.path() + "/history.db";
    const Settings settings{.max_size = 1 << 20};
    {
      File file(path, File::Use::writing);
      put(file, {alice()}, Share::looks_wanted);
      const uint64_t step = 400 / (recipients + 1) + 20;
      for (uint64_t round = 0; round < 32; ++round) {
        std::vector<Record> flood = bots(round * step, (round + 1) * step);
        for (Record& record : flood) record.recipients.resize(recipients, std::string(300, 'x'));
        constexpr std::array shares{Share::delivered, Share::named, Share::unnamed, Share::noise};
        put(file, flood, shares.at(round % 4));
        file.transaction([&] { file.trim(settings, monday); });
      }
      EXPECT_EQ(file.search(Query::parse("alice@partner.example")).size(), 1U);
      EXPECT_TRUE(file.search(Query::parse("bot0@prizes.example")).empty()) << recipients;
    }
    EXPECT_LE(std::filesystem::file_size(path), settings.max_size) << recipients;
  }
}

TEST(HistoryFile, LeavesAFileOfANewerFormatAlone) {
  const base::TemporaryFolder folder("history");
  const std::string path = folder.path() + "/history.db";
  sqlite::Connection(path, File::Use::writing).execute("PRAGMA user_version = 2");
  EXPECT_THROW(File(path, File::Use::writing), DatabaseError);
  EXPECT_THROW(File(path, File::Use::reading), DatabaseError);
}

}  // namespace
}  // namespace mailmire::store::history
