#include "policy/filters/file_rules.h"

#include <fmt/core.h>
#include <glib.h>

#include <algorithm>
#include <array>

#include "base/error.h"
#include "base/text.h"

namespace mailmire::policy::filters {
namespace {

// Types that go by several names, and the extension that a mail program would save them with.
struct TypeName {
  std::string_view type;
  std::string_view extension;
};
constexpr std::array<TypeName, 21> type_names{{
    {"application/vnd.microsoft.portable-executable", "exe"},
    {"application/x-msdownload", "exe"},
    {"application/x-msdos-program", "exe"},
    {"application/x-ms-dos-executable", "exe"},
    {"application/x-dosexec", "exe"},
    {"application/zip", "zip"},
    {"application/x-zip-compressed", "zip"},
    {"application/gzip", "gz"},
    {"application/x-gzip", "gz"},
    {"application/vnd.rar", "rar"},
    {"application/x-rar", "rar"},
    {"application/x-rar-compressed", "rar"},
    {"application/x-7z-compressed", "7z"},
    {"application/x-iso9660-image", "iso"},
    {"application/x-cd-image", "iso"},
    {"application/vnd.ms-tnef", "tnef"},
    {"application/ms-tnef", "tnef"},
    {"application/java-archive", "jar"},
    {"application/x-java-archive", "jar"},
    {"application/x-msi", "msi"},
    {"application/hta", "hta"},
}};

std::string_view usual_extension(std::string_view type) {
  for (const TypeName& known : type_names) {
    if (known.type == type) return known.extension;
  }
  return {};
}

bool is_word_of(std::string_view text, std::string_view punctuation, size_t max_bytes) {
  const auto fits = [punctuation](char c) {
    return (c >= 'a' && c <= 'z') || base::is_digit(c) ||
           punctuation.find(c) != std::string_view::npos;
  };
  return !text.empty() && text.size() <= max_bytes && std::all_of(text.begin(), text.end(), fits);
}

// The name as the recipient's system would take it. Windows drops dots and blanks at the end, and
// "::$DATA" names a file's own content. Characters that show nothing are left out.
std::string effective_name(std::string_view name) {
  std::string plain;
  while (!name.empty()) {
    const size_t length = std::max<size_t>(base::utf8_length(name), 1);
    const gunichar c = length == 1 ? static_cast<uint8_t>(name[0]) : g_utf8_get_char(name.data());
    if (g_unichar_isspace(c) != 0) {
      plain += ' ';
    } else if (g_unichar_iscntrl(c) == 0 && g_unichar_type(c) != G_UNICODE_FORMAT) {
      plain += base::lower(name.substr(0, length));
    }
    name.remove_prefix(length);
  }
  const auto trim_end = [&plain] { plain.erase(plain.find_last_not_of(". \"'") + 1); };
  trim_end();
  if (plain.ends_with("::$data")) plain.resize(plain.size() - 7);
  trim_end();
  return plain;
}

bool ends_in(std::string_view effective, std::string_view extension) {
  return effective.size() > extension.size() && effective.ends_with(extension) &&
         effective[effective.size() - extension.size() - 1] == '.';
}

// Fit for an SMTP reply: short, and in plain ASCII.
std::string the_file(std::string_view name) {
  constexpr size_t most = 60;
  if (name.empty()) return "A file";
  std::string shown(name.substr(name.size() - std::min(name.size(), most)));
  std::replace_if(
      shown.begin(), shown.end(), [](uint8_t c) { return c < ' ' || c > '~' || c == '"'; }, '?');
  return fmt::format("The file \"{}{}\"", name.size() > most ? "..." : "", shown);
}

std::string kind_refused(std::string_view name, std::string_view kind) {
  return fmt::format("550 5.7.1 {} is refused: {} files are not accepted", the_file(name), kind);
}

Objection object_to_extension(const FileRules& rules, std::string_view name,
                              std::string_view extension) {
  if (!rules.extensions.contains(std::string(extension))) return std::nullopt;
  return kind_refused(name, fmt::format(".{}", extension));
}

bool type_matches(std::string_view rule, std::string_view type) {
  if (rule.ends_with('*')) return type.starts_with(rule.substr(0, rule.size() - 1));
  const std::string_view extension = usual_extension(type);
  return rule == type || (!extension.empty() && extension == usual_extension(rule));
}

}  // namespace

size_t little_endian_at(std::string_view bytes, size_t at, size_t width) {
  size_t number = 0;
  while (width-- > 0) number = number << 8 | static_cast<uint8_t>(bytes[at + width]);
  return number;
}

std::string parse_extension(std::string_view text) {
  std::string extension = base::lower(base::trim(text));
  extension.erase(0, extension.starts_with("*.") ? 2 : extension.starts_with('.') ? 1 : 0);
  if (!is_word_of(extension, "._-+~!#$", 32) || extension.front() == '.' ||
      extension.back() == '.') {
    throw base::InputError(fmt::format("\"{}\" is not an extension, such as exe or tar.gz",
                                       base::printable(text.substr(0, 64))));
  }
  return extension;
}

std::string parse_media_type(std::string_view text) {
  std::string type = base::lower(base::trim(text));
  const std::vector<std::string_view> halves = base::split(type, '/');
  const auto is_name = [](std::string_view half) { return is_word_of(half, "!#$&-^_.+", 127); };
  if (halves.size() != 2 || !is_name(halves[0]) || (halves[1] != "*" && !is_name(halves[1]))) {
    throw base::InputError(
        fmt::format("\"{}\" is not a media type, such as application/pdf or video/*",
                    base::printable(text.substr(0, 64))));
  }
  return type;
}

FileRules combine(FileRules rules, const FileRules& more) {
  rules.extensions.insert(more.extensions.begin(), more.extensions.end());
  rules.types.insert(more.types.begin(), more.types.end());
  if (more.max_size != 0 && (rules.max_size == 0 || more.max_size < rules.max_size)) {
    rules.max_size = more.max_size;
  }
  return rules;
}

bool has_extension(std::string_view name, std::string_view extension) {
  return ends_in(effective_name(name), extension);
}

Objection object_to_name(const FileRules& rules, std::string_view name) {
  if (rules.extensions.empty()) return std::nullopt;
  const std::string effective = effective_name(name);
  for (const std::string& extension : rules.extensions) {
    if (ends_in(effective, extension)) return object_to_extension(rules, name, extension);
  }
  return std::nullopt;
}

Objection object_to_type(const FileRules& rules, std::string_view name, std::string_view type) {
  const std::string plain = base::lower(base::trim(type.substr(0, type.find(';'))));
  for (const std::string& rule : rules.types) {
    if (type_matches(rule, plain)) return kind_refused(name, rule);
  }
  return name.empty() ? object_to_extension(rules, name, usual_extension(plain)) : std::nullopt;
}

Objection object_to_size(const FileRules& rules, std::string_view name, uint64_t size) {
  if (rules.max_size == 0 || size <= rules.max_size) return std::nullopt;
  return fmt::format("552 5.3.4 {} is refused: files may have at most {} bytes", the_file(name),
                     rules.max_size);
}

// "MZ" alone could start any text, so the PE header that it points to must be there too.
Objection object_to_program(const FileRules& rules, std::string_view name, std::string_view start) {
  constexpr size_t pointer_at = 0x3c;
  constexpr size_t flags_at = 22;
  constexpr size_t is_library = 0x2000;
  if (!start.starts_with("MZ") || start.size() < pointer_at + 4) return std::nullopt;
  const std::string_view header =
      start.substr(std::min(little_endian_at(start, pointer_at, 4), start.size()));
  if (header.size() < flags_at + 2 || !header.starts_with(std::string_view("PE\0\0", 4))) {
    return std::nullopt;
  }
  const bool library = (little_endian_at(header, flags_at, 2) & is_library) != 0;
  return object_to_extension(rules, name, library ? "dll" : "exe");
}

}  // namespace mailmire::policy::filters
