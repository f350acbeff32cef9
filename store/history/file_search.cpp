// Searching the history's file. The summaries say which pages may hold a match. Those are read from
// the newest back, until none is left that could improve on what has been found.
#include <algorithm>
#include <cstring>
#include <map>
#include <numeric>
#include <set>

#include "base/text.h"
#include "store/history/file.h"
#include "store/history/layout.h"
#include "store/history/term_filter.h"

namespace mailmire::store::history {

class File::Search {
 public:
  Search(File& file, const Query& query)
      : file_(file),
        query_(query),
        verdicts_(query.verdict ? verdict_bit(*query.verdict) : ~int64_t{0}),
        oldest_(as_stored(query.since)) {
    for (const Verdict verdict : {Verdict::pass, Verdict::slow, Verdict::refuse, Verdict::trap}) {
      if (query.term.empty() || (verdict_bit(verdict) & verdicts_) == 0) continue;
      hashes_.push_back(hash_term(query.term, verdict, true));
      if (!query.senders_only) hashes_.push_back(hash_term(query.term, verdict, false));
    }
    if (query.network) {
      low_ = query.network->first().mapped();
      high_ = query.network->last().mapped();
    }
    // "news+1@example.org" is found by "news@example.org", so only the part before "@" is sure.
    const std::string_view term = query.term;
    const std::string_view part = term.substr(0, term.find('@'));
    if (std::all_of(part.begin(), part.end(), base::is_printable_ascii)) {
      needle_ = part;
    }
  }

  void choose_pages(Share share) {
    const int64_t unfinished = page_of(file_.extent(share).next);
    pages_.emplace_back(INT64_MAX, unfinished);  // it has no summary yet
    sqlite::Statement pages(file_.connection_,
                            "SELECT id, newest, verdicts, terms, clients FROM pages "
                            "WHERE id >= ? AND id < ? ORDER BY id DESC",
                            first_row(share), unfinished);
    while (pages.next()) {
      if (pages.number(1) < oldest_ || (pages.number(2) & verdicts_) == 0) continue;
      if (!hashes_.empty() && !may_have_term(pages.view(3))) continue;
      if (query_.network && !has_client(pages.view(4))) continue;
      pages_.emplace_back(pages.number(1), pages.number(0));
    }
  }

  std::vector<Record> results() {
    std::sort(pages_.rbegin(), pages_.rend());
    for (const auto& [newest, first] : pages_) {
      if (newest >= oldest_) read_page(first);
    }
    std::vector<Record> records;
    std::set<uint64_t> listed;
    while (!found_.empty()) {
      Record record = std::move(found_.extract(std::prev(found_.end())).mapped());
      // A connection that outlived a restart may have left two records.
      if (!listed.insert(record.id).second) continue;
      record.open =
          record.open && sqlite::Statement(file_.connection_, "SELECT 1 FROM held WHERE id = ?",
                                           static_cast<int64_t>(record.id))
                             .next();
      records.push_back(std::move(record));
    }
    return records;
  }

 private:
  bool may_have_term(std::string_view filter) const {
    return std::any_of(hashes_.begin(), hashes_.end(),
                       [&](uint64_t hash) { return may_contain(filter, hash); });
  }

  bool has_client(std::string_view clients) const {
    constexpr size_t size = sizeof low_;
    for (; clients.size() > size; clients.remove_prefix(size + 1)) {
      if (std::memcmp(clients.data(), high_.data(), size) > 0) break;
      if (std::memcmp(clients.data(), low_.data(), size) >= 0 &&
          (verdict_bit(static_cast<Verdict>(clients[size] & 3)) & verdicts_) != 0) {
        return true;
      }
    }
    return false;
  }

  // Much quicker than decoding the whole line.
  bool may_match(std::string_view line) {
    if (query_.network) {
      const std::optional<Record> head = decode_head(line);
      return head && query_.network->contains(head->client);
    }
    // Case folding can turn other letters into ASCII: "ß" is found by "ss".
    const auto add_bits = [](unsigned bits, char c) { return bits | static_cast<uint8_t>(c); };
    if (std::accumulate(line.begin(), line.end(), 0U, add_bits) >= 0x80) return true;
    lowered_.resize(line.size());
    std::transform(line.begin(), line.end(), lowered_.begin(),
                   [](char c) { return base::lower(c); });
    return ::memmem(lowered_.data(), lowered_.size(), needle_.data(), needle_.size()) != nullptr;
  }

  void read_page(int64_t first) {
    sqlite::Statement rows(file_.connection_,
                           "SELECT id, written, line FROM records WHERE id >= ? AND id < ? "
                           "AND written >= ? AND (1 << verdict) & ? ORDER BY id DESC",
                           first, first + rows_per_page, oldest_, verdicts_);
    while (rows.next()) {
      if (rows.number(1) < oldest_ || !may_match(rows.view(2))) continue;
      std::optional<Record> record = decode(rows.view(2));
      if (!record || !query_.matches(*record)) continue;
      found_.emplace(std::pair(rows.number(1), rows.number(0)), std::move(*record));
      if (found_.size() > query_.limit) found_.erase(found_.begin());
      if (found_.size() == query_.limit) oldest_ = found_.begin()->first.first + 1;
    }
  }

  File& file_;
  const Query& query_;
  std::vector<uint64_t> hashes_;
  const int64_t verdicts_;
  int64_t oldest_;  // a record written before this cannot be among the results
  base::Address::Bytes low_{};
  base::Address::Bytes high_{};
  std::string needle_;
  std::string lowered_;
  std::vector<std::pair<int64_t, int64_t>> pages_;       // its newest time, and its first row id
  std::map<std::pair<int64_t, int64_t>, Record> found_;  // by time written and row id
};

std::vector<Record> File::search(const Query& query) {
  if (!has_tables_ || query.limit == 0) return {};
  connection_.abandon();
  connection_.execute("BEGIN");  // one view of the file, whatever is written meanwhile
  Search search(*this, query);
  for (size_t i = 0; i < share_count; ++i) {
    const auto share = static_cast<Share>(i);
    if (!query.share || share == query.share) search.choose_pages(share);
  }
  std::vector<Record> records = search.results();
  connection_.abandon();
  return records;
}

}  // namespace mailmire::store::history
