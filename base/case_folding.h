// Reduces the spellings of one international name to one.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mailmire::base {

// Longer than any real name. Past it, a peer's text is not worth the cost of Unicode's rules.
constexpr size_t max_unicode_name_bytes = 1024;

// Whether the text is UTF-8, and within that limit.
bool is_unicode_name(std::string_view text);

// Unicode case folding, then NFC. In what is no Unicode name, only ASCII letters change.
std::string fold_case(std::string_view text);

// As the DNS spells it: in lower case, with "xn--" labels and no final dot. Nothing if it has
// other than ASCII characters and is no valid international name.
std::optional<std::string> ascii_domain(std::string_view domain);

}  // namespace mailmire::base
