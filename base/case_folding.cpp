#include "base/case_folding.h"

#include <glib.h>
#include <idn2.h>

#include "base/handle.h"
#include "base/text.h"

namespace mailmire::base {

bool is_unicode_name(std::string_view text) {
  return text.size() <= max_unicode_name_bytes &&
         g_utf8_validate_len(text.data(), text.size(), nullptr);
}

std::string fold_case(std::string_view text) {
  if (is_ascii(text) || !is_unicode_name(text)) return lower(text);
  using Text = Handle<gchar, g_free>;
  const Text folded(g_utf8_casefold(text.data(), static_cast<gssize>(text.size())));
  return Text(g_utf8_normalize(folded.get(), -1, G_NORMALIZE_NFC)).get();
}

std::optional<std::string> ascii_domain(std::string_view domain) {
  std::string ascii = lower(domain);
  if (!is_ascii(domain)) {
    char* converted = nullptr;
    if (!is_unicode_name(domain) ||
        idn2_to_ascii_8z(ascii.c_str(), &converted, IDN2_NONTRANSITIONAL) != IDN2_OK) {
      return std::nullopt;
    }
    ascii = Handle<char, idn2_free>(converted).get();
  }
  if (ascii.size() > 1 && ascii.back() == '.') ascii.pop_back();
  return ascii;
}

}  // namespace mailmire::base
