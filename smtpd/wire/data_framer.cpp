#include "smtpd/wire/data_framer.h"

#include <array>
#include <cstring>

namespace mailmire::smtpd::wire {
namespace {

using Lanes = signed char __attribute__((vector_size(16)));

Lanes load_lanes(const char* bytes) {
  Lanes lanes;
  std::memcpy(&lanes, bytes, sizeof lanes);
  return lanes;
}

// How much of the text needs no change, given that it starts inside a line. It stops inside a line
// too. Nearly every byte of every message takes this path, so it looks at 64 at a time.
size_t clean_run(std::string_view text) {
  constexpr size_t block = 4 * sizeof(Lanes);
  if (text[0] == '\n') return 0;
  size_t size = 0;
  for (; size + block < text.size(); size += block) {
    Lanes odd{};
    for (size_t at = size; at < size + block; at += sizeof(Lanes)) {
      const Lanes here = load_lanes(&text[at]);
      const Lanes next = load_lanes(&text[at + 1]);
      odd |= ((here == '\r') ^ (next == '\n')) | ((here == '\n') & (next == '.'));
    }
    std::array<uint64_t, 2> halves{};
    std::memcpy(halves.data(), &odd, sizeof odd);
    if ((halves[0] | halves[1]) != 0) break;
  }
  while (size > 0 && (text[size - 1] == '\r' || text[size - 1] == '\n')) --size;
  while (size < text.size() && text[size] != '\r' && text[size] != '\n') ++size;
  return size;
}

}  // namespace

size_t DataFramer::feed(std::string_view input, std::string& output) {
  size_t used = 0;
  while (used < input.size() && !ended_) {
    if (line_ == Line::text && held_crs_ == 0) {
      const size_t size = clean_run(input.substr(used));
      output += input.substr(used, size);
      used += size;
    }
    if (used < input.size()) take(input[used++], output);
  }
  return used;
}

void DataFramer::take(char c, std::string& output) {
  if (c == '\n') return end_line(output);
  if (c == '\r') {
    if (held_crs_ == UINT8_MAX) begin_text(output);
    ++held_crs_;
  } else if (c == '.' && line_ == Line::empty && held_crs_ == 0) {
    line_ = Line::dot;
  } else {
    begin_text(output);
    output += c;
  }
}

void DataFramer::begin_text(std::string& output) {
  if (line_ == Line::dot) output += '.';
  output.append(held_crs_, ' ');
  held_crs_ = 0;
  line_ = Line::text;
}

void DataFramer::end_line(std::string& output) {
  if (line_ == Line::dot) {
    ended_ = end_ == End::any_lone_dot || (after_crlf_ && held_crs_ == 1);
    if (ended_) return;
    output += "..";
  }
  output += "\r\n";
  after_crlf_ = held_crs_ > 0;
  held_crs_ = 0;
  line_ = Line::empty;
}

std::string Unstuffer::feed(std::string_view input) {
  std::string output;
  output.reserve(input.size());
  while (!input.empty()) {
    if (at_line_start_ && input[0] == '.') input.remove_prefix(1);
    const size_t end = input.find('\n');
    at_line_start_ = end != std::string_view::npos;
    const size_t size = at_line_start_ ? end + 1 : input.size();
    output += input.substr(0, size);
    input.remove_prefix(size);
  }
  return output;
}

}  // namespace mailmire::smtpd::wire
