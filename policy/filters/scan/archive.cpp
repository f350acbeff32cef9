// The files in zip, tar and gzip archives, through libarchive. Nothing is written to disk.
//
// An archive is known by its content, whatever it is called. An encrypted member is judged by its
// name alone. 7z is left shut: libarchive builds its whole index, however large, before the first
// member can be counted.
#include <archive.h>
#include <archive_entry.h>

#include <algorithm>
#include <array>
#include <clocale>

#include "base/handle.h"
#include "policy/filters/scan/search.h"

namespace mailmire::policy::filters::scan {
namespace {

using ArchiveReader = base::Handle<archive, archive_read_free>;

// In the "C" locale, libarchive has no name at all for a member whose name is not ASCII.
class Utf8Locale {
 public:
  Utf8Locale() {
    static const auto utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
    before_ = uselocale(utf8);
  }
  ~Utf8Locale() { uselocale(before_); }
  Utf8Locale(const Utf8Locale&) = delete;
  Utf8Locale& operator=(const Utf8Locale&) = delete;

 private:
  locale_t before_;
};

bool is_gzip(std::string_view start) { return start.starts_with("\x1f\x8b\x08"); }
bool is_tar(std::string_view start) {
  return start.size() > 262 && start.substr(257, 5) == "ustar";
}

// A zip is found from its end, so one that is called a zip may start with anything.
bool is_zip(const Found& file, std::string_view start) {
  return start.starts_with("PK\3\4") || start.starts_with("PK\7\10") ||
         has_extension(file.name, "zip") || file.type == "application/zip" ||
         file.type == "application/x-zip-compressed";
}

ArchiveReader open_archive(std::string_view content) {
  ArchiveReader reader(archive_read_new());
  if (!reader) throw std::bad_alloc();
  if (is_gzip(content)) {
    // One layer, as one member, so that all it unpacks to is counted, whatever that is.
    archive_read_append_filter(reader.get(), ARCHIVE_FILTER_GZIP);
    archive_read_support_format_raw(reader.get());
  } else {
    archive_read_support_format_zip(reader.get());
    archive_read_support_format_tar(reader.get());
    // Or else what is under __MACOSX/ would be held in memory whole, and never listed.
    archive_read_set_format_option(reader.get(), "zip", "mac-ext", nullptr);
  }
  const bool opened = archive_read_open_memory(reader.get(), content.data(), content.size()) == 0;
  return opened ? std::move(reader) : nullptr;
}

// All is unpacked and counted, since a declared size may lie. Only a container is kept whole.
std::string unpack_member(Search& search, archive* reader, const Found& member) {
  std::string content;
  std::array<char, 32 * 1024> block{};
  bool keeping = true;
  for (;;) {
    const la_ssize_t size = archive_read_data(reader, block.data(), block.size());
    if (size <= 0 || !search.count_unpacked(size)) return content;
    if (!keeping) continue;
    content.append(block.data(), size);
    keeping = content.size() < Search::telling_bytes || Search::is_container(member, content);
  }
}

void search_member(Search& search, archive* reader, archive_entry* entry, const Found& member) {
  if (!search.note(object_to_name(search.rules(), member.name))) return;
  if (archive_entry_is_data_encrypted(entry) != 0) return;
  if (!search.allow_unpacking(std::max<int64_t>(archive_entry_size(entry), 0))) return;
  const std::string content = unpack_member(search, reader, member);
  if (!search.over()) search.read(member, content);
}

// A zip names each member twice. libarchive reports the name beside the data, while unpackers go by
// the one in the directory (APPNOTE.TXT section 4.3.12). They also look further than libarchive for
// the directory's end, so its records are taken wherever they are.
void search_zip_directory(Search& search, std::string_view content) {
  constexpr std::string_view signature = "PK\1\2";
  constexpr size_t length_at = 28;
  constexpr size_t name_at = 46;
  constexpr size_t telling_end = 1024;  // longer than any file system's names
  size_t records = 0;
  for (size_t at = content.find(signature);
       at != std::string_view::npos && at + name_at < content.size() &&
       search.allow_members(++records);
       at = content.find(signature, at + 1)) {
    std::string_view name =
        content.substr(at + name_at, little_endian_at(content, at + length_at, 2));
    name.remove_prefix(name.size() - std::min(name.size(), telling_end));
    search.note(object_to_name(search.rules(), name));
  }
}

}  // namespace

bool is_archive(const Found& file, std::string_view start) {
  return is_gzip(start) || is_tar(start) || is_zip(file, start);
}

void search_archive(Search& search, const Found& file, std::string_view content) {
  if (!is_gzip(content) && is_zip(file, content)) search_zip_directory(search, content);
  if (search.over()) return;
  const Utf8Locale locale;
  const ArchiveReader reader = open_archive(content);
  if (!reader || !search.allow_depth(file.depth + 1)) return;
  for (;;) {
    archive_entry* entry = nullptr;
    const int status = archive_read_next_header(reader.get(), &entry);
    if (status == ARCHIVE_EOF || status == ARCHIVE_FATAL || !search.count_member()) return;
    if (status != ARCHIVE_OK && status != ARCHIVE_WARN) continue;
    const char* name = archive_entry_pathname(entry);
    if (name == nullptr) {
      search.give_up("an archive holds a file whose name cannot be read");
      return;
    }
    Found member{.name = name, .depth = file.depth + 1};
    if (member.name.ends_with('/')) continue;
    if (is_gzip(content)) {
      // gunzip names the file after the archive, and other programs after its header.
      search.note(object_to_name(search.rules(), member.name));
      member.name = file.name.substr(0, file.name.rfind('.'));
    }
    search_member(search, reader.get(), entry, member);
    if (search.over()) return;
  }
}

}  // namespace mailmire::policy::filters::scan
