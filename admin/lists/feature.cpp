// The `lists` section and `bare_newline_clients`. Files are read here, at start and on reload.
#include "admin/config/value.h"
#include "admin/features.h"
#include "admin/settings.h"
#include "base/error.h"
#include "base/file.h"
#include "policy/lists/reader.h"

namespace mailmire::admin {
namespace {

namespace lists = policy::lists;
using Of = lists::NameList::Of;
using lists::Side;

constexpr size_t max_list_file_bytes = 256 << 20;

lists::Source read_source(const config::Value& item) {
  if (!item.is_map()) return {lists::Source::Kind::entry, item.where(), item.text()};
  if (!item["file"].written()) {
    item.fail("expected a pattern or {file: PATH}; quote a pattern that ends in a colon");
  }
  const std::string path = item["file"].path();
  std::string bytes;
  try {
    bytes = base::read_file(path, max_list_file_bytes);
  } catch (const base::InputError& error) {
    item.fail(error.what());
  }
  return {lists::Source::Kind::file, path, base::decode_text(std::move(bytes), path)};
}

lists::Sources read_sources(const config::Value& list) {
  lists::Sources sources;
  for (const config::Value& item : list.items()) sources.push_back(read_source(item));
  return sources;
}

void read_lists(const config::Value& root, Settings& settings) {
  const auto clients = [&](const config::Value& list, Side side) {
    return lists::read_clients(read_sources(list), side, settings.warnings);
  };
  const auto names = [&](const config::Value& list, Side side, Of kind) {
    if (!list.written()) return lists::NameList();
    if (side == Side::allow && settings.policy.mode == policy::Mode::allowlist &&
        list.items().empty()) {
      settings.warnings.push_back(list.where() + ": an empty list lets nobody pass this check");
    }
    return lists::read_names(read_sources(list), side, kind, settings.warnings);
  };

  const config::Value allow = root["lists"]["allow"];
  const config::Value deny = root["lists"]["deny"];
  settings.policy.lists = {
      .allow_clients = clients(allow["clients"], Side::allow),
      .allow_helo = names(allow["helo"], Side::allow, Of::hosts),
      .allow_senders = names(allow["senders"], Side::allow, Of::addresses),
      .allow_recipients = names(allow["recipients"], Side::allow, Of::addresses),
      .deny_clients = clients(deny["clients"], Side::deny),
      .deny_helo = names(deny["helo"], Side::deny, Of::hosts),
      .deny_senders = names(deny["senders"], Side::deny, Of::addresses),
      .traps = names(root["lists"]["traps"], Side::deny, Of::addresses),
  };
  settings.smtp.bare_newline_clients = clients(root["bare_newline_clients"], Side::allow);
}

}  // namespace

extern const Feature lists_feature{.read_settings = read_lists};

}  // namespace mailmire::admin
