package zonefile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

// readAs gives each record of text on a line, with its name relative to example.
func readAs(t *testing.T, text string) string {
	t.Helper()
	records, err := zonefile.ReadText(text, true)
	dnstest.Check(t, err)
	var lines []string
	for _, r := range records {
		lines = append(lines, strings.ReplaceAll(r.Abridged(), ".example.", ""))
	}
	return strings.Join(lines, "\n")
}

// Each reading is that of BIND 9.18, unless the case says otherwise.
func TestSyntax(t *testing.T) {
	for name, c := range map[string]struct{ text, want string }{
		"parentheses part words":  {`a TXT(x(y))"z"w`, `a 7 TXT "x" "y" "z" "w"`},
		"parentheses come first":  {"( a\n TXT ; \"(\n x )", `a 7 TXT "x"`},
		"quoted owner":            {`"a b" TXT x`, `a\ b 7 TXT "x"`},
		"escapes":                 {`a\046\; TXT \065\ \" "\\;"`, `a\.\; 7 TXT "A \"" "\\;"`},
		"escaped line end":        {"a TXT \"x\\\ny\"\n TXT z", "a 7 TXT \"x\\010y\"\na 7 TXT \"z\""},
		"letters beyond ASCII":    {"a TXT caf\u00e9", `a 7 TXT "caf\195\169"`},
		"owners like other words": {"IN A 192.0.2.1\n60 TXT x\n\\$a TXT x", "IN 7 A 192.0.2.1\n60 7 TXT \"x\"\n$a 7 TXT \"x\""},
		"TTL and class":           {"a in 1w2D txt x\nb 3 CLASS1 TYPE16 x", "a 777600 TXT \"x\"\nb 3 TXT \"x\""},
		"generic data":            {"a A \\# 4 c00 00201\na TXT \\# x", "a 7 A 192.0.2.1\na 7 TXT \"#\" \"x\""},
		"relative origins":        {"$ORIGIN classic ; c\n$origin type1\n@ NS ns", "type1.classic 7 NS ns.type1.classic"},
		"$DATE":                   {"$DATE 20200101000000\na TXT x", `a 7 TXT "x"`},

		"a TTL is passed on":  {"a 10 TXT x\nb TXT x", "a 10 TXT \"x\"\nb 10 TXT \"x\""},
		"but not under $TTL":  {"$TTL 5\na 10 TXT x\nb TXT x", "a 10 TXT \"x\"\nb 5 TXT \"x\""},
		"or an SOA with none": {"s SOA . . 1 1 1 1 5\na 10 TXT x\nb TXT x", "s 5 SOA . . 1 1 1 1 5\na 10 TXT \"x\"\nb 5 TXT \"x\""},

		"$GENERATE keeps the owner": {"a TXT x\n$GENERATE 1-1 class$ 9 IN A 192.0.2.$\n TXT y", "a 7 TXT \"x\"\nclass1 9 A 192.0.2.1\na 9 TXT \"y\""},
		"$GENERATE with a step":     {`$GENERATE 0-20/15 h$ MX "$ m$"`, "h0 7 MX 0 m0\nh15 7 MX 15 m15"},
		"$GENERATE with quotes":     {`$GENERATE 1-1 h TXT "\"a $\" b $$ \$"`, `h 7 TXT "a 1" "b" "$" "$"`},
		"$GENERATE with modifiers": {
			`$GENERATE 171-171 h TXT "${-1} ${+1,5} ${0,4,x} ${0,0,X} ${0,0,o} ${-200,4} ${0,0,n} ${0,7,N} ${0,4,n}"`,
			`h 7 TXT "170" "00172" "00ab" "AB" "253" "-029" "b.a" "B.A.0.0" "b.a."`,
		},

		// BIND refuses these, but their meaning is plain, and other servers take them.
		"$GENERATE with several words": {`$GENERATE 1-1 h HTTPS $ . alpn="h$"`, `h 7 HTTPS 1 . alpn="h1"`},
		"seconds after a unit":         {"a 1m30 TXT x", `a 90 TXT "x"`},
		"a long string":                {"a TXT " + strings.Repeat("x", 257), `a 7 TXT "` + strings.Repeat("x", 255) + `" "xx"`},
	} {
		if got := readAs(t, c.text); got != c.want {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, c.want)
		}
	}
}

func TestAnIncludedFilePassesOnItsTTLAlone(t *testing.T) {
	included := dnstest.File(t, "$TTL 9\n TXT first\n$ORIGIN z\ni TXT inner\n")
	got := readAs(t, fmt.Sprintf("a TXT x\n$INCLUDE %q sub ; c\n TXT last\nb TXT y", included))
	if want := "a 7 TXT \"x\"\na 9 TXT \"first\"\ni.z.sub 9 TXT \"inner\"\na 9 TXT \"last\"\nb 9 TXT \"y\""; got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestIncludeLooksBesideItsFileAndThenInTheWorkingDirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	dnstest.Check(t, os.Mkdir("zones", 0o700))
	top := zonefile.Source{Location: dnstest.Write(t, filepath.Join("zones", "top"), soa+"$INCLUDE part\n")}
	_, err := top.Load(t.Context())
	dnstest.WantError(t, err, "top:2:", "part", "working directory")

	dnstest.Write(t, "part", rest)
	if !dnstest.Must(top.Load(t.Context())).Equal(dnstest.Zone(t, clean)) {
		t.Error("another zone")
	}
	beside := dnstest.Write(t, filepath.Join("zones", "part"), rest+"bad A x\n")
	_, err = top.Load(t.Context())
	dnstest.WantError(t, err, beside+":4:")
}

func TestInputPastALimitIsRefusedByItsName(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	dnstest.Write(t, "self", "$INCLUDE self\n$INCLUDE self\n")
	dnstest.Write(t, "empty", "")
	dnstest.Write(t, "many", strings.Repeat("$INCLUDE empty\n", 1000))
	dnstest.Write(t, "remarks", strings.Repeat("; "+strings.Repeat("x", 1<<19)+"\n", 4))
	for name, c := range map[string]struct{ text, want string }{
		"a long line":         {"a TXT " + strings.Repeat("x", 1<<20), "a line is longer than the limit of 1 MB"},
		"a long entry":        {"a TXT (\n" + strings.Repeat("x\n", 1<<20), "never closed within 1 MB"},
		"a long quotation":    {"a TXT \"" + strings.Repeat("\\\n", 1<<20), "never closed within 1 MB"},
		"large data":          {"a TXT " + strings.Repeat("x", 1<<16), "more than 65535 octets"},
		"a long name":         {strings.Repeat("a.", 124) + "a TXT x", "more than 255 octets"},
		"a wide range":        {"$GENERATE 0-2147483647 a$ TXT x", "more than 5000000 entries"},
		"ranges together":     {"$GENERATE 1-2 a$ TXT x\n$GENERATE 1-4999999 a$ TXT x", "text:2: $GENERATE and files that are included again give more than 5000000"},
		"wide generated data": {"$GENERATE 1-1 a TXT " + strings.Repeat("${0,127}", 10_000), "more than 1 MB"},
		"a loop":              {"$INCLUDE self", "more than 64 deep"},
		"many files":          {strings.Repeat("$INCLUDE many\n", 100), "more than 65536 times"},
		"much text":           {strings.Repeat("$INCLUDE remarks\n", 1000), "more than 256 MB"},
	} {
		if _, err := zonefile.ReadText(c.text, false); err == nil || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 400 {
			t.Errorf("%s: %.500v", name, err)
		}
	}
}

func TestGeneratedDataCountsByItsSize(t *testing.T) {
	path := dnstest.File(t, `$GENERATE 1-40000 a$ WKS "192.0.2.1 6 65535"`)
	err := zonefile.EachRecord(path, dnstest.Name("example."), 0, func(wire.Record) error { return nil })
	dnstest.WantError(t, err, "more than 256 MB")
}

func TestATTLWithItsHighBitSetIsZero(t *testing.T) {
	z := dnstest.Zone(t, clean+"a 2147483647 TXT x\nb 2147483648 TXT x\n")
	dnstest.WantText(t, dnstest.Text(z), "a.example.\t2147483647\t", "b.example.\t0\t")
}
