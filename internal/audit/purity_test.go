package audit_test

import (
	"go/ast"
	"go/build"
	"go/parser"
	gotoken "go/token"
	"go/types"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const internalPrefix = "github.com/patrol-rotator/patrol/internal/"

// harmless lists the outside packages that cannot open a file, a connection or a process.
// Those that take a reader or a writer touch only what they are handed.
var harmless = strings.Fields(`
	bufio bytes cmp context errors fmt io iter maps math regexp slices strconv strings time unicode unicode/utf8
	crypto/rand crypto/sha256 encoding/hex go.yaml.in/yaml/v3
	golang.org/x/text/encoding/unicode golang.org/x/text/encoding/unicode/utf32`)

// impureName matches what in the allowed packages reads the clock or chance, or uses the terminal.
var impureName = regexp.MustCompile(`^(time\.(Now|Since|Until|Sleep|After\w*|Tick|New\w+)|fmt\.(Print|Scan)\w*|clock\.System|rand\.\w+|tokenname\.New)$`)

var purePackages = []string{"audit", "audit/catalog", "audit/policy"}

func load(t *testing.T, name string) *build.Package {
	pkg, err := build.ImportDir(filepath.Join("..", name), 0)
	want.NoError(t, err)
	return pkg
}

// importsThatMayDoIO follows the project's own packages down from name.
func importsThatMayDoIO(t *testing.T, name string) (chains []string) {
	for _, path := range load(t, name).Imports {
		if next, ours := strings.CutPrefix(path, internalPrefix); ours {
			for _, chain := range importsThatMayDoIO(t, next) {
				chains = append(chains, name+" > "+chain)
			}
		} else if !slices.Contains(harmless, path) {
			chains = append(chains, name+" > "+path)
		}
	}
	return chains
}

func impureNamesIn(t *testing.T, name string) (found []string) {
	pkg := load(t, name)
	for _, filename := range pkg.GoFiles {
		file, err := parser.ParseFile(gotoken.NewFileSet(), filepath.Join(pkg.Dir, filename), nil, 0)
		want.NoError(t, err)
		for node := range ast.Preorder(file) {
			if selector, ok := node.(*ast.SelectorExpr); ok && impureName.MatchString(types.ExprString(selector)) {
				found = append(found, filename+": "+types.ExprString(selector))
			}
		}
	}
	return found
}

func TestTheRulesDoNoIO(t *testing.T) {
	for _, name := range purePackages {
		want.Equal(t, "imports that may do I/O", strings.Join(importsThatMayDoIO(t, name), "\n"), "")
		want.Equal(t, "impure calls in "+name, strings.Join(impureNamesIn(t, name), "\n"), "")
	}
}

func TestIOWouldBeNoticed(t *testing.T) {
	want.Text(t, strings.Join(importsThatMayDoIO(t, "audit/source"), "\n"), "audit/source > pat > net/http")
	want.Text(t, strings.Join(impureNamesIn(t, "clock"), "\n"), "time.Now")
}
