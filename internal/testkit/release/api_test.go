package release_test

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var record = flag.String("record", "", "write testdata/api.txt from the checkout in this folder")

const module = "github.com/pushrelay/pushrelay/"

func TestExportedNamesKeepTheirTypes(t *testing.T) {
	t.Parallel()
	if *record != "" {
		must(t, os.WriteFile("testdata/api.txt", []byte(strings.Join(exportedNames(t, *record), "\n")+"\n"), 0o600))
	}
	today := exportedNames(t, "../../..")
	for _, line := range recorded(t, "api.txt") {
		if !slices.Contains(today, line) {
			t.Errorf("gone or changed: %s", line)
		}
	}
}

// exportedNames gives a line to each thing that a program outside the module can use.
func exportedNames(t *testing.T, checkout string) (lines []string) {
	list := exec.Command("go", "list", "-export", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`,
		"./apns/...", "./devices", "./fcm/...", "./hasura", "./migrations", "./outbox/...")
	list.Dir, list.Stderr = checkout, os.Stderr
	output, err := list.Output()
	must(t, err)
	for line := range strings.Lines(string(output)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path, "/internal/") {
			continue
		}
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				lines = append(lines, declare(strings.TrimPrefix(path, module)+"."+name, pkg.Scope().Lookup(name))...)
			}
		}
	}
	return lines
}

func declare(name string, object types.Object) (lines []string) {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("const %s %s = %s", name, spell(object.Type()), object.Val().ExactString())}
	case *types.TypeName:
	default:
		return []string{name + " " + spell(object.Type())}
	}
	declared := object.Type()
	switch underlying := declared.Underlying().(type) {
	case *types.Struct:
		for field := range underlying.Fields() {
			if field.Exported() {
				lines = append(lines, "field "+name+"."+field.Name()+" "+spell(field.Type()))
			}
		}
		lines = append(lines, "type "+name+" struct")
		if types.Comparable(declared) && len(lines) > underlying.NumFields() {
			lines = append(lines, "type "+name+" is comparable")
		}
	case *types.Interface:
		// With the count, since a new method breaks each implementation.
		lines = append(lines, fmt.Sprintf("type %s interface of %d", name, underlying.NumMethods()))
	default:
		lines = append(lines, "type "+name+" "+spell(underlying))
	}
	for i, receiver := range []types.Type{declared, types.NewPointer(declared)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, "method "+"*"[:i]+name+"."+method.Obj().Name()+" "+spell(method.Type()))
			}
		}
	}
	return lines
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(typ types.Type) string {
	if signature, ok := typ.(*types.Signature); ok {
		unnamed := func(tuple *types.Tuple) *types.Tuple {
			var variables []*types.Var
			for v := range tuple.Variables() {
				variables = append(variables, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(variables...)
		}
		typ = types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	}
	return types.TypeString(typ, (*types.Package).Name)
}
