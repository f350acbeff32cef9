// A line is the format version and then the record's fields, in order, each ending in a tab. The
// items of a list each end in U+001F. Printable text has neither character. A reader ignores any
// fields after those that it knows.
#include "store/history/record.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/text.h"

namespace mailmire::store::history {
namespace {

constexpr int64_t line_format = 1;
constexpr char end_of_field = '\t';
constexpr char end_of_item = '\x1f';
constexpr int64_t most_milliseconds = int64_t{1} << 46;  // over 2,000 years
constexpr double weight_units = 100;
constexpr int64_t heaviest_weight = 1'000'000;

// From the lowest bit up.
constexpr std::array record_flags{&Record::open, &Record::observed, &Record::sender_proven,
                                  &Record::written_to, &Record::retried};

class LineWriter {
 public:
  explicit LineWriter(std::string& out) : out_(out) {}

  template <typename Number>
  void number(Number value, char end = end_of_field) {
    std::array<char, 24> digits{};
    out_.append(digits.data(), std::to_chars(digits.begin(), digits.end(), value).ptr) += end;
  }

  void milliseconds(base::Duration value) {
    number(std::clamp<int64_t>(value.count(), 0, most_milliseconds));
  }

  void text(std::string_view value, char end = end_of_field) {
    value = value.substr(0, Record::max_text_bytes);
    const bool plain = std::all_of(value.begin(), value.end(), base::is_printable_ascii);
    (plain ? out_.append(value) : out_.append(base::printable(value))) += end;
  }

  void texts(const std::vector<std::string>& values) {
    for (size_t i = 0; i < std::min(values.size(), Record::max_items); ++i) {
      text(values[i], end_of_item);
    }
    out_ += end_of_field;
  }

  void reasons(const std::vector<Reason>& values) {
    for (size_t i = 0; i < std::min(values.size(), Record::max_items); ++i) {
      text(values[i].kind, end_of_item);
      text(values[i].detail, end_of_item);
      number(std::clamp<int64_t>(std::llround(values[i].weight * weight_units),
                                 -heaviest_weight * 100, heaviest_weight * 100),
             end_of_item);
    }
    out_ += end_of_field;
  }

 private:
  std::string& out_;
};

// After a fault it goes on giving empty values, so that good() need be asked only at the end.
class LineReader {
 public:
  explicit LineReader(std::string_view text, char end = end_of_field) : rest_(text), end_(end) {}

  bool good() const { return good_; }

  std::string_view text() {
    const size_t end = rest_.find(end_);
    good_ = good_ && end != std::string_view::npos;
    if (!good_) return {};
    const std::string_view value = rest_.substr(0, end);
    rest_.remove_prefix(end + 1);
    return value;
  }

  template <typename Number>
  Number number(Number low, Number high) {
    const auto value = base::parse_number<Number>(text());
    good_ = good_ && value && *value >= low && *value <= high;
    return good_ ? *value : 0;
  }

  base::Duration milliseconds() { return base::Duration(number<int64_t>(0, most_milliseconds)); }

  std::vector<std::string> texts() {
    std::vector<std::string> values;
    for (LineReader items(text(), end_of_item); good_ && !items.rest_.empty();) {
      values.emplace_back(items.text());
      good_ = items.good() && values.size() <= Record::max_items;
    }
    return values;
  }

  std::vector<Reason> reasons() {
    std::vector<Reason> values;
    for (LineReader items(text(), end_of_item); good_ && !items.rest_.empty();) {
      Reason& reason = values.emplace_back();
      reason.kind = items.text();
      reason.detail = items.text();
      const auto units = items.number<int64_t>(-heaviest_weight * 100, heaviest_weight * 100);
      reason.weight = static_cast<double>(units) / weight_units;
      good_ = items.good() && values.size() <= Record::max_items;
    }
    return values;
  }

  base::Address address() {
    const auto value = base::Address::parse(text());
    good_ = good_ && value;
    return value.value_or(base::Address{});
  }

 private:
  std::string_view rest_;
  const char end_;
  bool good_ = true;
};

void read_head(LineReader& in, Record& record) {
  in.number(line_format, line_format);
  record.id = in.number<uint64_t>(0, UINT64_MAX);
  record.time = base::Time(in.milliseconds());
  record.duration = in.milliseconds();
  record.verdict = static_cast<Verdict>(in.number(0, static_cast<int>(Verdict::trap)));
  const auto bits = in.number<uint32_t>(0, UINT32_MAX);
  for (size_t i = 0; i < record_flags.size(); ++i) record.*record_flags[i] = (bits >> i & 1) != 0;
  record.client = in.address();
}

}  // namespace

void encode(const Record& record, std::string& lines) {
  LineWriter out(lines);
  out.number(line_format);
  out.number(record.id);
  out.milliseconds(record.time.time_since_epoch());
  out.milliseconds(record.duration);
  out.number(static_cast<int>(record.verdict));
  uint32_t bits = 0;
  for (size_t i = 0; i < record_flags.size(); ++i) bits |= record.*record_flags[i] ? 1U << i : 0U;
  out.number(bits);
  out.text(record.client.text());
  out.milliseconds(record.held);
  out.number(record.messages);
  for (const std::string* text :
       {&record.node, &record.front_end, &record.rule, &record.spf, &record.name, &record.helo}) {
    out.text(*text);
  }
  for (const auto* list : {&record.senders, &record.recipients, &record.queue_ids}) {
    out.texts(*list);
  }
  out.reasons(record.reasons);
  lines += '\n';
}

std::optional<Record> decode_head(std::string_view line) {
  LineReader in(line);
  Record record;
  read_head(in, record);
  if (!in.good()) return std::nullopt;
  return record;
}

std::optional<Record> decode(std::string_view line) {
  LineReader in(line);
  Record record;
  read_head(in, record);
  record.held = in.milliseconds();
  record.messages = in.number<size_t>(0, SIZE_MAX);
  for (std::string* text :
       {&record.node, &record.front_end, &record.rule, &record.spf, &record.name, &record.helo}) {
    *text = in.text();
  }
  for (auto* list : {&record.senders, &record.recipients, &record.queue_ids}) *list = in.texts();
  record.reasons = in.reasons();
  if (!in.good()) return std::nullopt;
  return record;
}

}  // namespace mailmire::store::history
