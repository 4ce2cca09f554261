//go:build linux && integration

package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestExportedNames(t *testing.T) {
	t.Parallel()
	compiled := func(path string) (io.ReadCloser, error) {
		file := lab.Run(t, *tree, "go", "list", "-export", "-f", "{{.Export}}", path)
		return os.Open(strings.TrimSpace(file))
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", compiled)
	var offered []string
	for _, name := range []string{"merge", "proxy", "views"} {
		scope := dnstest.Must(packages.Import("viewmerge/" + name)).Scope()
		for _, declared := range scope.Names() {
			if object := scope.Lookup(declared); object.Exported() {
				offered = append(offered, describe(name+"."+declared, object)...)
			}
		}
	}
	keepsPromises(t, "names.txt", offered)
}

// describe lists what a program can rely on about one exported name.
func describe(name string, object types.Object) []string {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s const %s = %s", name, typeText(object.Type()), object.Val().ExactString())}
	case *types.TypeName:
		return describeType(name, object.Type())
	}
	return []string{name + " " + typeText(object.Type())}
}

func describeType(name string, named types.Type) (lines []string) {
	switch shape := named.Underlying().(type) {
	case *types.Struct:
		lines = append(lines, name+" type struct")
		for field := range shape.Fields() {
			if field.Exported() {
				lines = append(lines, name+"."+field.Name()+" field "+typeText(field.Type()))
			}
		}
	case *types.Interface:
		// All methods stand on one line, since a new one breaks whoever implements them.
		var methods []string
		for method := range shape.Methods() {
			methods = append(methods, method.Name()+" "+typeText(method.Type()))
		}
		return []string{name + " type interface{" + strings.Join(methods, "; ") + "}"}
	default:
		lines = append(lines, name+" type "+typeText(shape))
	}
	if types.Comparable(named) {
		lines = append(lines, name+" is comparable")
	}
	for receiver, owner := range map[string]types.Type{name: named, "(*" + name + ")": types.NewPointer(named)} {
		for method := range types.NewMethodSet(owner).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, receiver+"."+method.Obj().Name()+" "+typeText(method.Type()))
			}
		}
	}
	return lines
}

var internalType = regexp.MustCompile(`viewmerge/internal/[\w/]+\.\w+`)

// typeText leaves out what no other program can name: parameters, and internal types.
func typeText(of types.Type) string {
	if signature, ok := of.(*types.Signature); ok {
		of = types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	}
	text := internalType.ReplaceAllString(types.TypeString(of, nil), "internal")
	return strings.ReplaceAll(text, "viewmerge/", "")
}

func unnamed(parameters *types.Tuple) *types.Tuple {
	var list []*types.Var
	for parameter := range parameters.Variables() {
		list = append(list, types.NewParam(token.NoPos, nil, "", parameter.Type()))
	}
	return types.NewTuple(list...)
}
