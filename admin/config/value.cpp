#include "admin/config/value.h"

#include <fmt/format.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <set>

#include "admin/config/setup_block.h"
#include "admin/config/spelling.h"
#include "base/error.h"
#include "base/text.h"

namespace mailmire::admin::config {

struct Document {
  std::string file;
  // For each section, the keys asked of it.
  std::map<std::string, std::set<std::string>> asked;
};

namespace {

std::string joined(const std::string& section, std::string_view key) {
  return section.empty() ? std::string(key) : fmt::format("{}.{}", section, key);
}

std::string place_text(const Document& document, int line, const std::string& key) {
  return fmt::format("{}:{}{}{}", document.file, line, key.empty() ? "" : ": ", key);
}

// Text copied from a web page often has one. It looks like a space, but YAML reads it as a letter.
bool has_no_break_space(std::string_view text) {
  return text.find("\u00a0") != std::string_view::npos;
}

std::string syntax_hint(const std::vector<std::string_view>& lines, size_t failed) {
  if (lines[failed].find('\t') != std::string_view::npos) return "indent with spaces, not tabs";
  // After a key's colon, the parser reports this mistake only when it reaches the next key.
  for (size_t at = 0; at <= failed; ++at) {
    if (has_no_break_space(lines[at].substr(0, lines[at].find('#')))) {
      return fmt::format("retype the no-break space in line {} as a plain one", at + 1);
    }
  }
  return "check the indentation, and quote a value that starts with @, [ or *";
}

std::string unknown_key_hint(const std::string& key, const std::set<std::string>& known) {
  if (has_no_break_space(key)) return "unknown key; it has a no-break space in it";
  // The docs and these messages name a key by its dotted path.
  if (const std::string section = key.substr(0, key.find('.')); known.contains(section)) {
    return fmt::format("write it as \"{}:\", with the rest indented on the next line", section);
  }
  return "unknown key; " + suggest(key, {known.begin(), known.end()});
}

// Walks only into sections that were read, so its depth is that of the settings, not of the file.
void check_keys(const Document& document, const YAML::Node& node, const std::string& section) {
  const auto asked = document.asked.find(section);
  if (asked == document.asked.end()) return;
  if (node.IsSequence()) {
    for (const YAML::Node& item : node) {
      if (item.IsMap()) check_keys(document, item, section);
    }
  }
  if (!node.IsMap()) return;
  std::set<std::string> seen;
  for (const auto& entry : node) {
    const std::string& key = entry.first.Scalar();
    const std::string where =
        place_text(document, entry.first.Mark().line + 1, joined(section, base::printable(key)));
    if (!asked->second.contains(key)) {
      throw base::InputError(where + ": " + unknown_key_hint(key, asked->second));
    }
    if (!seen.insert(key).second) throw base::InputError(where + ": given twice; keep one");
    check_keys(document, entry.second, joined(section, key));
  }
}

}  // namespace

struct Value::Place {
  std::shared_ptr<Document> document;
  YAML::Node node;
  std::string key;
  int line = 1;
  bool written = true;
  // For a key that is absent: a neighbour in the file that may be a misspelling of it.
  std::string lookalike;
};

Value Value::parse(const std::string& yaml, const std::string& file) {
  auto document = std::make_shared<Document>(Document{file});
  try {
    std::vector<YAML::Node> parts;
    for (const YAML::Node& part : YAML::LoadAll(yaml)) {
      if (!part.IsNull()) parts.push_back(part);
    }
    if (parts.size() > 1) {
      throw base::InputError(place_text(*document, parts[1].Mark().line + 1, "") +
                             ": a second YAML document; remove the \"---\" before it");
    }
    if (!parts.empty()) join_setup_block(parts[0], yaml);
    return Value(std::make_shared<Place>(Place{document, parts.empty() ? YAML::Node() : parts[0]}));
  } catch (const YAML::Exception& error) {
    const auto lines = base::split(yaml, '\n');
    const size_t line = std::min<size_t>(std::max(error.mark.line, 0), lines.size() - 1);
    const std::string hint = syntax_hint(lines, line);
    throw base::InputError(
        fmt::format("{}:{}: not valid YAML ({}); {}", file, line + 1, error.msg, hint));
  }
}

bool Value::present() const { return !place_->node.IsNull(); }
bool Value::written() const { return place_->written; }
bool Value::is_map() const { return place_->node.IsMap(); }
bool Value::is_list() const { return place_->node.IsSequence(); }

Value Value::operator[](std::string_view key) const {
  place_->document->asked[place_->key].emplace(key);
  if (present() && !is_map()) fail(fmt::format("expected a section of keys, such as \"{}:\"", key));
  Place child{place_->document, {},    joined(place_->key, key),
              place_->line,     false, place_->lookalike};
  for (const auto& entry : place_->node) {
    const std::string& name = entry.first.Scalar();
    const int line = entry.first.Mark().line + 1;
    if (name == key) {
      return Value(std::make_shared<Place>(Place{child.document, entry.second, child.key, line}));
    }
    if (looks_like(name, key)) {
      child.lookalike =
          place_text(*child.document, line, joined(place_->key, base::printable(name))) + ": " +
          unknown_key_hint(name, {std::string(key)});
    }
  }
  return Value(std::make_shared<Place>(child));
}

std::vector<Value> Value::items() const {
  if (!present()) return {};
  if (!is_list()) return {*this};
  std::vector<Value> items;
  for (const YAML::Node& node : place_->node) {
    if (node.IsNull()) continue;
    items.push_back(Value(
        std::make_shared<Place>(Place{place_->document, node, place_->key, node.Mark().line + 1})));
  }
  return items;
}

std::string Value::text() const {
  if (!present() && !place_->lookalike.empty()) throw base::InputError(place_->lookalike);
  if (!present()) fail("required, but not set");
  if (!place_->node.IsScalar()) fail("expected a single value; quote it if it has [ ] or a colon");
  // YAML takes such a word for a tag, and leaves it out of the value. A lone "!" marks quoted text.
  if (const std::string& tag = place_->node.Tag(); tag.starts_with('!') && tag != "!") {
    fail("quote a value that starts with !");
  }
  return std::string(base::trim(place_->node.Scalar()));
}

std::string Value::text(const std::string& otherwise) const {
  return present() ? text() : otherwise;
}

std::string Value::path() const {
  if (text().empty()) fail("expected a path");
  const auto folder = std::filesystem::absolute(place_->document->file).parent_path();
  return (folder / text()).lexically_normal();
}

base::Endpoint Value::endpoint() const {
  const auto endpoint = base::Endpoint::parse(text());
  if (!endpoint) {
    fail(fmt::format(
        "\"{}\" is not an IP address and port, such as \"127.0.0.1:25\" or \"[::1]:25\"", text()));
  }
  return *endpoint;
}

base::Network Value::network() const {
  const auto network = base::Network::parse(text());
  if (!network) {
    fail(fmt::format("\"{}\" is not an address or a network, such as 192.0.2.0/24", text()));
  }
  return *network;
}

bool Value::flag(bool otherwise) const {
  return choice(otherwise, {{"true", true},
                            {"false", false},
                            {"yes", true},
                            {"no", false},
                            {"on", true},
                            {"off", false}});
}

size_t Value::number(size_t otherwise, size_t low, size_t high) const {
  if (!present()) return otherwise;
  const auto number = base::parse_number<size_t>(text());
  if (!number || *number < low || *number > high) {
    fail(fmt::format("expected a whole number from {} to {}, not \"{}\"", low, high, text()));
  }
  return *number;
}

double Value::real(double otherwise, double low, double high) const {
  if (!present()) return otherwise;
  const auto number = base::parse_number<double>(text());
  if (!number || !(*number >= low && *number <= high)) {
    fail(fmt::format("expected a number from {} to {}, not \"{}\"", low, high, text()));
  }
  return *number;
}

size_t Value::bytes(size_t otherwise, size_t low, size_t high) const {
  if (!present()) return otherwise;
  const auto size = base::parse_size(text());
  if (!size || *size < low || *size > high) {
    fail(fmt::format("expected a size such as 64KB or 10MB, from {} to {} bytes, not \"{}\"", low,
                     high, text()));
  }
  return *size;
}

base::Duration Value::duration(base::Duration otherwise, base::Duration low,
                               base::Duration high) const {
  if (!present()) return otherwise;
  const auto duration = base::parse_duration(text());
  if (!duration || *duration < low || *duration > high) {
    fail(fmt::format("expected a duration with a unit (ms, s, m, h or d) from {} to {}, not \"{}\"",
                     base::format_duration(low), base::format_duration(high), text()));
  }
  return *duration;
}

size_t Value::pick(const std::vector<std::string_view>& names) const {
  const auto found = std::find(names.begin(), names.end(), base::lower(text()));
  if (found == names.end()) {
    fail(fmt::format("unknown value \"{}\"; {}", text(), suggest(text(), names)));
  }
  return found - names.begin();
}

std::string Value::where() const {
  return place_text(*place_->document, place_->line, place_->key);
}

void Value::fail(std::string_view problem) const {
  const bool hidden_cause = place_->node.IsScalar() && has_no_break_space(place_->node.Scalar());
  throw base::InputError(fmt::format("{}: {}{}", where(), base::printable(problem),
                                     hidden_cause ? "; the value has a no-break space in it" : ""));
}

void Value::refuse_unknown_keys() const { check_keys(*place_->document, place_->node, ""); }

std::vector<std::string> Value::known_keys() const {
  std::vector<std::string> keys;
  for (const auto& [section, names] : place_->document->asked) {
    for (const std::string& name : names) keys.push_back(joined(section, name));
  }
  return keys;
}

}  // namespace mailmire::admin::config
