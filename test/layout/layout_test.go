// Package layout holds the source tree to what its docs say: which packages there
// are, and what each may import.
package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
)

const (
	root   = "../../"
	module = "viewmerge/"
)

// packages maps the folder of each package to the imports of all its files but tests,
// for any system. The project's own packages are named by their folders.
func packages(t *testing.T) map[string][]string {
	t.Helper()
	found := map[string][]string{}
	visit := func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name()[0] == '.' || entry.Name() == "testdata"):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go"):
			return nil
		}
		folder := path.Dir(name)
		found[folder] = append(found[folder], importsOf(name)...)
		return nil
	}
	dnstest.Check(t, fs.WalkDir(os.DirFS(root), ".", visit))
	return found
}

func importsOf(file string) (imports []string) {
	if strings.HasSuffix(file, "_test.go") {
		return nil
	}
	parsed := dnstest.Must(parser.ParseFile(token.NewFileSet(), root+file, nil, parser.ImportsOnly))
	for _, spec := range parsed.Imports {
		imported := dnstest.Must(strconv.Unquote(spec.Path.Value))
		imports = append(imports, strings.TrimPrefix(imported, module))
	}
	return imports
}

// groupOf gives "dns" for internal/dns/wire, and "test" for test/lab.
func groupOf(folder string) string {
	group, _, _ := strings.Cut(strings.TrimPrefix(folder, "internal/"), "/")
	return group
}

var importRule = regexp.MustCompile(`(?m)^// May import: (.*)\.$`)

// mayImport returns the other groups that the group of folder may import.
func mayImport(t *testing.T, folder string) []string {
	t.Helper()
	doc := "internal/" + groupOf(folder) + "/doc.go"
	switch groupOf(folder) {
	case "merge":
		return []string{"dns"}
	case "proxy":
		return []string{"dns", "sys", "zone", "operate", "transport", "serve", "merge", "views"}
	case "cmd":
		return []string{"dns", "sys", "zone", "sign", "operate", "transport", "serve", "publish", "resolve", "merge", "views", "proxy"}
	case "test":
		doc = "test/doc.go"
	}
	text, err := os.ReadFile(root + doc)
	rule := importRule.FindSubmatch(text)
	if err != nil || rule == nil {
		t.Fatalf("%s is in no group: %s must say what it may import", folder, doc)
	}
	return strings.Split(string(rule[1]), ", ")
}

func TestEachGroupImportsOnlyWhatItMay(t *testing.T) {
	all := packages(t)
	for folder, imports := range all {
		allowed := append(mayImport(t, folder), groupOf(folder))
		for _, imported := range imports {
			if _, ours := all[imported]; ours && !slices.Contains(allowed, groupOf(imported)) {
				t.Errorf("%s imports %s, but may import only %v", folder, imported, allowed)
			}
		}
	}
}

// Go refuses a cycle of packages, but not one of groups.
func TestImportsPointOneWay(t *testing.T) {
	allowed := map[string][]string{}
	for folder := range packages(t) {
		allowed[groupOf(folder)] = mayImport(t, folder)
	}
	var follow func(chain []string)
	follow = func(chain []string) {
		for _, next := range allowed[chain[len(chain)-1]] {
			longer := slices.Concat(chain, []string{next})
			if slices.Contains(chain, next) {
				t.Fatalf("want no cycle, but %s", strings.Join(longer, " may import "))
			}
			follow(longer)
		}
	}
	for group := range allowed {
		follow([]string{group})
	}
}

// These hold whatever a doc.go says, and through any chain of imports.
func TestWhatMustStayApart(t *testing.T) {
	all := packages(t)
	forbidden := map[string][]string{
		"sign":    {"operate", "transport", "serve", "views", "proxy"},
		"serve":   {"sign", "publish"},
		"proxy":   {"sign", "publish"},
		"views":   {"sign", "serve", "merge"},
		"publish": {"serve", "views", "proxy"},
		"resolve": {"sign", "serve", "views", "proxy"},
	}
	var follow func(chain []string, seen map[string]bool)
	follow = func(chain []string, seen map[string]bool) {
		last := chain[len(chain)-1]
		if _, ours := all[last]; !ours || seen[last] {
			return
		}
		seen[last] = true
		if slices.Contains(forbidden[groupOf(chain[0])], groupOf(last)) {
			t.Errorf("want %s apart from %s, but %s", groupOf(chain[0]), groupOf(last), strings.Join(chain, " imports "))
			return
		}
		for _, imported := range all[last] {
			follow(slices.Concat(chain, []string{imported}), seen)
		}
	}
	for folder := range all {
		follow([]string{folder}, map[string]bool{})
	}
}

func TestTheRulesHaveNoSocketOrFile(t *testing.T) {
	forbidden := map[string][]string{
		"dns":   {"net", "os"},
		"merge": {"net", "os", "time", "sync", "context"}, // nor a clock or a goroutine
	}
	for folder, imports := range packages(t) {
		for _, imported := range imports {
			if slices.Contains(forbidden[groupOf(folder)], imported) {
				t.Errorf("%s imports %s", folder, imported)
			}
		}
	}
}

// A row starts with a folder, or has only a package of the folder above it.
var layoutRow = regexp.MustCompile("(?m)^\\| (?:`([\\w/-]+)/` )?\\| (?:`(\\w+)` )?\\|")

func TestTheArchitecturePageListsExactlyThePackages(t *testing.T) {
	var listed []string
	var folder string
	for _, row := range layoutRow.FindAllStringSubmatch(dnstest.Read(root+"docs/architecture.md"), -1) {
		if row[1] != "" {
			folder = row[1]
		}
		listed = append(listed, path.Join(folder, row[2]))
	}
	for _, name := range listed {
		if _, err := os.Stat(root + name); err != nil {
			t.Errorf("the page lists %s: %v", name, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(packages(t))) {
		if !slices.Contains(listed, name) {
			t.Errorf("the page does not list %s", name)
		}
	}
}
