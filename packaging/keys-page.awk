# Makes mailmire.yaml(5) from the tables of keys in the Markdown pages that it is given.

function roff(text) {
  gsub(/\\\|/, "|", text)
  gsub(/\\/, "\\e", text)
  gsub(/\]\([^)]*\)/, "]", text)
  gsub(/-/, "\\-", text)
  while (sub(/`/, "\\fB", text)) sub(/`/, "\\fR", text)
  gsub(/\001/, "|", text)
  gsub(/^ +| +$/, "", text)
  return text
}

BEGIN {
  print ".TH MAILMIRE.YAML 5 \"\" \"mailmire " version "\""
  print ".ad l\n.nh\n.SH NAME\nmailmire.yaml \\- the configuration of mailmire"
  print ".SH DESCRIPTION\nA YAML file, by default\n.IR /etc/mailmire/mailmire.yaml ."
  print "A dot in a name below is one level of nesting. Paths are relative to the file."
  print "A duration has a unit: ms, s, m, h or d. Only\n.B backend.address\nis required."
}

FNR == 1 { title = toupper(substr($0, 3)) }
!/^\|/ { in_keys = 0 }
/^\| *Key *\| *Default *\|/ { in_keys = 1 }

in_keys && /^\| *`/ {
  if (title != "") print ".SH " roff(title)
  title = ""
  gsub(/\\\|/, "\001")
  split($0, cell, "|")
  print ".TP\n" roff(cell[2]) (roff(cell[3]) == "" ? "" : " (" roff(cell[3]) ")")
  print "\\&" roff(cell[4])
}

END { print ".SH SEE ALSO\n.BR mailmire (8)" }
