#include "admin/access/qr_code.h"

#include <qrencode.h>

#include <array>

#include "base/error.h"
#include "base/handle.h"

namespace mailmire::admin::access {

std::vector<std::string> qr_rows(const std::string& text) {
  const base::Handle<QRcode, QRcode_free> code(
      QRcode_encodeString(text.c_str(), 0, QR_ECLEVEL_L, QR_MODE_8, 1));
  if (!code) base::throw_errno("cannot make a QR code");
  constexpr size_t margin = 4;
  const size_t width = code->width;
  std::vector<std::string> rows(width + 2 * margin, std::string(width + 2 * margin, '0'));
  for (size_t i = 0; i < width * width; ++i) {
    if ((code->data[i] & 1) != 0) rows[margin + i / width][margin + i % width] = '1';
  }
  return rows;
}

std::string qr_for_terminal(const std::string& text) {
  constexpr std::array blocks{" ", "▀", "▄", "█"};
  std::vector<std::string> rows = qr_rows(text);
  rows.push_back(rows.front());  // the number of rows is always odd
  std::string drawn;
  for (size_t y = 0; y + 1 < rows.size(); y += 2) {
    drawn += "\x1b[30;107m";
    for (size_t x = 0; x < rows[y].size(); ++x) {
      drawn += blocks.at((rows[y][x] - '0') + 2 * (rows[y + 1][x] - '0'));
    }
    drawn += "\x1b[0m\n";
  }
  return drawn;
}

}  // namespace mailmire::admin::access
