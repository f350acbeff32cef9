#include "smtpd/wire/reply.h"

#include <algorithm>

#include "base/text.h"

namespace mailmire::smtpd::wire {
namespace {

// 0 if the line does not start with a reply code.
int code_of(std::string_view line) {
  const int code = base::parse_number<int>(line.substr(0, 3)).value_or(0);
  return code >= 200 && code < 600 ? code : 0;
}

}  // namespace

Reply Reply::of(std::string_view line) { return {code_of(line), std::string(line) + "\r\n"}; }

std::vector<std::string_view> Reply::lines() const {
  std::vector<std::string_view> texts;
  for (const std::string_view line : base::split(text, '\n')) {
    if (line.size() >= 3) {
      texts.push_back(base::trim(line.substr(std::min<size_t>(line.size(), 4))));
    }
  }
  return texts;
}

std::string_view Reply::enhanced_code() const {
  std::string_view rest = std::string_view(text).substr(std::min<size_t>(text.size(), 4));
  const std::string_view word = base::take_word(rest);
  return word.size() >= 5 && word[0] == text[0] && word[1] == '.' ? word : std::string_view{};
}

std::string_view Reply::queue_id() const {
  constexpr std::string_view marker = "queued as ";
  const size_t at = text.find(marker);
  if (at == std::string::npos) return {};
  std::string_view rest = std::string_view(text).substr(at + marker.size());
  return base::take_word(rest);
}

ParsedReply parse_reply(std::string_view input) {
  using Status = ParsedReply::Status;
  input = input.substr(0, max_reply_bytes);
  for (size_t start = 0;;) {
    const size_t end = input.find('\n', start);
    if (end == std::string_view::npos) {
      return {input.size() == max_reply_bytes ? Status::malformed : Status::incomplete};
    }
    const int code = code_of(input.substr(start, end - start));
    if (code == 0) return {Status::malformed};
    const char after = input[start + 3];
    if (base::is_blank(after)) {
      return {Status::complete, {code, std::string(input.substr(0, end + 1))}};
    }
    if (after != '-') return {Status::malformed};
    start = end + 1;
  }
}

}  // namespace mailmire::smtpd::wire
