package released_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestDfnscredsAPI(t *testing.T) {
	t.Parallel()
	const path = "github.com/patrol-rotator/patrol/dfnscreds"
	compiled, err := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.Export}}", path).Output()
	want.NoError(t, err)
	open := func(string) (io.ReadCloser, error) { return os.Open(strings.TrimSpace(string(compiled))) }
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
	want.NoError(t, err)

	var api []string
	for _, name := range pkg.Scope().Names() {
		switch object := pkg.Scope().Lookup(name); object.(type) {
		case *types.Const:
			api = append(api, "const "+name+" "+spell(object.Type()))
		case *types.Var:
			api = append(api, "var "+name+" "+spell(object.Type()))
		case *types.Func:
			api = append(api, "func "+name+signatureOf(object))
		case *types.TypeName:
			if object.Exported() {
				api = append(api, describeType(name, object.Type())...)
			}
		}
	}
	wantKept(t, "*/dfnscreds.txt", api)
}

func TestTheOutcomesOfAWrite(t *testing.T) {
	t.Parallel()
	want.Equal(t, "the header and its values", []string{dfnscreds.OutcomeHeader, dfnscreds.NotSent, dfnscreds.Answered, dfnscreds.Unknown},
		[]string{"Patrol-Outcome", "not-sent", "answered", "unknown"})
}

// describeType gives a line to each field and method. An interface is one
// line, because a method that is added to it breaks whoever implements it.
func describeType(name string, typ types.Type) (lines []string) {
	switch underlying := typ.Underlying().(type) {
	case *types.Interface:
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name()+signatureOf(method))
		}
		return []string{fmt.Sprintf("type %s interface{ %s }", name, strings.Join(methods, "; "))}
	case *types.Struct:
		lines = append(lines, "type "+name+" struct")
		for field := range underlying.Fields() {
			if field.Exported() {
				lines = append(lines, "field "+name+"."+field.Name()+" "+spell(field.Type()))
			}
		}
	default:
		lines = append(lines, "type "+name+" "+spell(underlying))
	}
	for receiver, typ := range map[string]types.Type{name: typ, "*" + name: types.NewPointer(typ)} {
		for method := range types.NewMethodSet(typ).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, "method ("+receiver+") "+method.Obj().Name()+signatureOf(method.Obj()))
			}
		}
	}
	return lines
}

// signatureOf leaves out the parameters' names, which no caller depends on.
func signatureOf(function types.Object) string {
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var variables []*types.Var
		for variable := range tuple.Variables() {
			variables = append(variables, types.NewParam(token.NoPos, nil, "", variable.Type()))
		}
		return types.NewTuple(variables...)
	}
	signature := function.Type().(*types.Signature)
	bare := types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	return strings.TrimPrefix(spell(bare), "func")
}

func spell(typ types.Type) string { return types.TypeString(typ, (*types.Package).Name) }
