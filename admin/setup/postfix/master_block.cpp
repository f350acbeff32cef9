#include "admin/setup/postfix/master_block.h"

#include <fmt/core.h>

#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

// The package's removal script looks for this too.
constexpr std::string_view given_up_mark = "# mailmire listens on:";
constexpr std::string_view milter_line_mark =
    "    # The next line adds mailmire's milter to the others. \"mailmire setup --apply\" renews "
    "it.";

// Each keeps its line end.
std::vector<std::string_view> whole_lines(std::string_view text) {
  std::vector<std::string_view> lines;
  while (!text.empty()) {
    const size_t end = text.find('\n');
    lines.push_back(text.substr(0, end == std::string_view::npos ? end : end + 1));
    text.remove_prefix(lines.back().size());
  }
  return lines;
}

}  // namespace

std::vector<base::Endpoint> addresses_given_up(std::string_view master_text) {
  std::vector<base::Endpoint> addresses;
  for (const std::string_view line : whole_lines(master_text)) {
    if (!line.starts_with(given_up_mark)) continue;
    for (const std::string& word : list_items(line.substr(given_up_mark.size()))) {
      if (const auto address = base::Endpoint::parse(word)) addresses.push_back(*address);
    }
  }
  return addresses;
}

std::string with_addresses_given_up(std::string_view block,
                                    const std::vector<base::Endpoint>& addresses) {
  std::string text(given_up_mark);
  for (const base::Endpoint& address : addresses) text += " " + address.text();
  text += '\n';
  for (const std::string_view line : whole_lines(block)) {
    if (!line.starts_with(given_up_mark)) text += line;
  }
  return text;
}

// The options that are added come last, so that they outrank the service's own.
std::string private_listener_entry(const Postfix& postfix, const PostfixService& smtpd,
                                   const base::Endpoint& address) {
  // Postfix ends at an inet service that is private, as postscreen's smtpd is.
  std::string_view fields = smtpd.rest;
  base::take_word(fields);
  std::string entry = fmt::format("{} inet n{}    -o smtpd_upstream_proxy_protocol=haproxy\n",
                                  address.text(), fields);
  // mailmire ends the client's TLS, and reaches Postfix by STARTTLS.
  if (postfix.is_on("smtpd_tls_wrappermode", smtpd)) {
    entry += "    -o smtpd_tls_wrappermode=no\n    -o smtpd_tls_security_level=encrypt\n";
  }
  return entry;
}

std::string with_milter_line(std::string_view block, const PostfixService& listener,
                             std::string_view tables) {
  size_t offset = 0;
  size_t entry_end = 0;
  bool inside = false;
  for (const std::string_view line : whole_lines(block)) {
    offset += line.size();
    if (base::trim(line).empty() || base::trim(line).starts_with('#')) continue;
    if (!base::is_blank(line.front())) inside = listener.is_declared_by(line);
    if (inside) entry_end = offset;
  }
  if (entry_end == 0) return std::string(block);
  return fmt::format("{}{}\n    -o {{ smtpd_milter_maps = {} }}\n{}", block.substr(0, entry_end),
                     milter_line_mark, tables, block.substr(entry_end));
}

std::string without_milter_lines(std::string_view text) {
  std::string kept;
  bool follows_mark = false;
  for (const std::string_view line : whole_lines(text)) {
    const bool is_mark = line.starts_with(milter_line_mark);
    const bool is_ours = follows_mark && base::trim(line).starts_with("-o { smtpd_milter_maps =");
    if (!is_mark && !is_ours) kept += line;
    follows_mark = is_mark;
  }
  return kept;
}

}  // namespace mailmire::admin::setup
