// What the rules on extension, type and size make of one file.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "policy/filters/settings.h"

namespace mailmire::policy::filters {

constexpr size_t max_file_rules = 200;  // of each kind, in one place

// From what people write (".EXE", "*.exe"; "Video/*") to what FileRules holds. These throw
// InputError.
std::string parse_extension(std::string_view text);
std::string parse_media_type(std::string_view text);

// Refuses what either refuses.
FileRules combine(FileRules rules, const FileRules& more);

// Whether a file of this name would open as one with this extension.
bool has_extension(std::string_view name, std::string_view extension);

// A number in a file's header. The bytes must be there.
size_t little_endian_at(std::string_view bytes, size_t at, size_t width);

// An SMTP reply, or none if the file may pass. `name` may be empty.
using Objection = std::optional<std::string>;

Objection object_to_name(const FileRules& rules, std::string_view name);
// Also applies the rule for the extension that goes with the type, to a file without a name.
Objection object_to_type(const FileRules& rules, std::string_view name, std::string_view type);
Objection object_to_size(const FileRules& rules, std::string_view name, uint64_t size);
// For a Windows program, whatever it is called. `start` is the file's first bytes.
Objection object_to_program(const FileRules& rules, std::string_view name, std::string_view start);

}  // namespace mailmire::policy::filters
