#!/usr/bin/env bash
# man-page.sh ALLOCLAB prints alloclab(1), made from what that command's --help and `list` say.
set -euo pipefail
export LC_ALL=C

alloclab=$1
overview=$("$alloclab" --help)

escape() {
    sed -e 's/\\/\\e/g' -e 's/-/\\-/g' -e "s/'/\\\\(aq/g" -e 's/`/\\(ga/g' -e 's/\^/\\(ha/g' \
        -e 's/~/\\(ti/g'
}

# The indented lines under the heading $1 of the overview.
overview_section() {
    sed -n "/^$1:/,/^\$/s/^  //p" <<< "$overview"
}

# Prose is filled anew, and indented lines keep their shape. `\&` keeps a line from being a request.
format_help() {
    escape | awk '
        function verbatim(on) { if (on != is_verbatim) print on ? ".EX" : ".EE"; is_verbatim = on }
        function take(pattern, taken) {
            if (!match($0, pattern)) return ""
            taken = substr($0, 1, RLENGTH)
            $0 = substr($0, RLENGTH + 1)
            return taken
        }
        NR == 1 { part = "usage" }
        /^(Options|Examples):$/ { verbatim(0); part = $0; print ".PP\n" $0; next }
        /^$/ { verbatim(0); if (part == "usage") part = "prose"; else if (part == "prose") gap = 1; next }
        part == "usage" { sub(/^(Usage:)? +/, ""); print "\\fB" $0 "\\fR\n.br"; gap = 1; next }
        part == "Options:" && /^  (\\-., |    )\\-\\-/ {
            sub(/^ +/, "")
            flag = take("^[^ ]+, ")
            flag = flag take("^[^ ]+")
            print ".TP\n\\fB" flag take("^ [^ ]+") "\\fR"
        }
        part == "Options:" { sub(/^ +/, ""); if ($0 != "") print "\\&" $0; next }
        { if (gap && part == "prose") print ".PP"; gap = 0; verbatim($0 ~ /^ /); print "\\&" $0 }
        END { verbatim(0) }'
}

# Whether a peer is installed is a fact about the machine that builds, so it is left out.
format_list() {
    grep -v '^  *not installed;' | escape | awk '
        function end_options() { if (in_options) print ".RE"; in_options = 0 }
        function entry(name) { name = $1; sub(/^ *[^ ]+ */, ""); print ".TP\n\\fB" name "\\fR\n\\&" $0 }
        /^$/ { next }
        /^[^ ]/ { end_options(); print ".SS \"" $0 "\""; next }
        /^  [^ ]/ { end_options(); entry(); next }
        /^      [^ ]/ { if (!in_options) print ".RS"; in_options = 1; entry(); next }
        { sub(/^ +/, ""); print "(" $0 ")" }
        END { end_options() }'
}

cat <<END
.nr HY 0
.ds AD l
.TH ALLOCLAB 1 "" "$("$alloclab" --version)" "User Commands"
.ad l
.SH NAME
alloclab \\- $(sed -n '1s/^alloclab \(.*\)\.$/\1/p' <<< "$overview" | escape)
.SH SYNOPSIS
\\fB$(sed -n 's/^Usage: //p' <<< "$overview" | escape)\\fR
.SH EXAMPLES
.EX
$(overview_section Examples | escape)
.EE
.SH COMMANDS
END
overview_section Commands | while read -r name summary; do
    echo ".SS \"$name: $summary\"" | escape
    "$alloclab" "$name" --help | format_help
done
echo '.SH "ALLOCATORS AND WORKLOADS"'
echo 'A spec is NAME[:key=value]... Each key is shown with its default.'
"$alloclab" list | format_list
cat <<'END'
.SH "EXIT STATUS"
0 on success, 1 on a failure and 2 on a usage error, unless a command above says otherwise.
.SH "SEE ALSO"
The manual in
.I share/doc/alloclab/
under the prefix of the installation.
END
