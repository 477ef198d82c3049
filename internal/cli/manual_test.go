package cli

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// Each page is followed in what patrol sandbox serves.
func TestTheManual(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip("the manual's commands are for sh")
	}
	testscript.Run(t, testscript.Params{Dir: "testdata/manual", Cmds: rehearsalCommands, Setup: inTheSandbox})
}

// block is a fenced block of a page, without its indent.
type block struct{ heading, language, text string }

var headingOrBlock = regexp.MustCompile("(?ms)^#+ ([^\n]*)$|^( *)```(\\w*)\n(.*?)^ *```$")

func readPage(page string) string {
	content, _ := os.ReadFile(filepath.Join(testkit.Root(), page)) // a missing page has nothing that a test wants
	return string(content)
}

// parsePage returns a page's headings and blocks.
func parsePage(page string) (headings []string, blocks []block) {
	for _, m := range headingOrBlock.FindAllStringSubmatch(readPage(page), -1) {
		if m[1] != "" {
			headings = append(headings, m[1])
		} else {
			blocks = append(blocks, block{headings[len(headings)-1], cmp.Or(m[3], "text"), strings.ReplaceAll("\n"+m[4], "\n"+m[2], "\n")[1:]})
		}
	}
	return headings, blocks
}

func pages(t *testing.T) []string {
	all := []string{"README.md", "SECURITY.md"}
	want.NoError(t, fs.WalkDir(os.DirFS(testkit.Root()), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			all = append(all, name)
		}
		return err
	}))
	return all
}

var (
	runsPatrol = regexp.MustCompile(`(?m)^patrol `)
	// What starts the sandbox or needs a real account is left out.
	notRun = regexp.MustCompile(`(?m)^(make|go|aws|\.|patrol sandbox) .*\n`)
)

// follow PAGE HEADING [STATUS...] runs a section's commands as they are written, and checks its samples against what they print.
// Each block must end with its STATUS or 0, and the first gets the standard input. $OLD stands in for to-....
func follow(ts *testscript.TestScript, _ bool, args []string) {
	_, blocks := parsePage(args[0])
	statuses, ran := args[2:], false
	for _, b := range blocks {
		switch {
		case b.heading != args[1]:
		case b.language == "sh" && runsPatrol.MatchString(notRun.ReplaceAllString(b.text, "")):
			script := strings.NewReplacer("to-...", "$OLD", "./your-service", "pay", "./your-script", "pay").Replace(notRun.ReplaceAllString(b.text, ""))
			ts.Logf("%s", script)
			if _, err := exec.LookPath("curl"); err != nil { // make test needs Go alone
				script = regexp.MustCompile(`sh -c 'curl .*'`).ReplaceAllString(script, "pay")
			}
			statuses = append(statuses, "0")
			exits(ts, false, []string{statuses[0], "sh", "-ec", "exec 2>&1\n" + script})
			statuses, ran = statuses[1:], true
		case b.language == "text":
			checkSample(ts, b.text)
		}
	}
	if !ran {
		ts.Fatalf("%s has no command under %q", args[0], args[1])
	}
}

// varying is what differs from run to run: ids, times and the width of columns.
var varying = regexp.MustCompile(`\b(to|cr)-\w{5}-\w{5}-\w+|\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\dZ?)?)?|\b(\d+h)?\d+m\b`)

// checkSample looks for a sample in the last standard output. A line that is only … stands for any lines.
func checkSample(ts *testscript.TestScript, sample string) {
	plain := func(s string) string {
		return regexp.MustCompile(` +`).ReplaceAllString(varying.ReplaceAllString(s, "_"), " ")
	}
	pattern := strings.ReplaceAll(regexp.QuoteMeta(plain(sample)), "…\n", "(?s:.*)")
	if !regexp.MustCompile("(?m)^" + pattern).MatchString(plain(ts.ReadFile("stdout"))) {
		ts.Fatalf("the program does not print this sample:\n%s", sample)
	}
}

// sample PAGE HEADING checks a section's sample against the last standard output.
func sample(ts *testscript.TestScript, _ bool, args []string) {
	_, blocks := parsePage(args[0])
	i := slices.IndexFunc(blocks, func(b block) bool { return b.heading == args[1] && b.language == "text" })
	if i < 0 {
		ts.Fatalf("%s has no sample under %q", args[0], args[1])
	}
	checkSample(ts, blocks[i].text)
}

func TestEverySampleIsCheckedAndEveryCommandOfThePathIsRun(t *testing.T) {
	scripts, _ := filepath.Glob("testdata/manual/*.txtar")
	var all string
	for _, script := range append(scripts, rehearsal) {
		all += readPage("internal/cli/" + script)
	}
	for _, page := range pages(t) {
		_, blocks := parsePage(page)
		// The runbook has a script of its own, and what needs a real Dfns cannot be run.
		onThePath := path.Dir(page) != "docs/reference" && page != "docs/runbook.md"
		for _, b := range blocks {
			section := fmt.Sprintf("%s '%s'", page, strings.ReplaceAll(b.heading, "'", "''"))
			if b.language == "text" {
				want.Equal(t, section+" has its sample checked", strings.Contains(all, "follow "+section) || strings.Contains(all, "sample "+section), true)
			} else if b.language == "sh" && onThePath && runsPatrol.MatchString(b.text) {
				want.Equal(t, section+" is followed", strings.Contains(all, "follow "+section), true)
			}
		}
	}
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	anchor := func(heading string) string {
		return strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	}
	for _, page := range pages(t) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(readPage(page), -1) {
			target := page
			if link[1] != "" {
				target = path.Join(path.Dir(page), link[1])
			}
			if _, err := os.Stat(filepath.Join(testkit.Root(), target)); err != nil {
				t.Errorf("%s links to %s, which is not there", page, target)
			} else if link[2] != "" {
				if headings, _ := parsePage(target); !slices.ContainsFunc(headings, func(h string) bool { return anchor(h) == link[2] }) {
					t.Errorf("%s links to %s#%s, which is no heading", page, target, link[2])
				}
			}
		}
	}
}

// The messages and comments that send a reader to the manual.
func TestTheCodeNamesOnlyPagesAndSectionsThatExist(t *testing.T) {
	headings, _ := parsePage("docs/runbook.md")
	mention := regexp.MustCompile(`\b(docs/[\w/-]+\.md)|runbook's \\?"([^"\\]+)|"([^"\\]+)\\?" in the runbook`)
	want.NoError(t, fs.WalkDir(os.DirFS(testkit.Root()), "internal", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		for _, m := range mention.FindAllStringSubmatch(readPage(name), -1) {
			if readPage(m[1]) == "" && !slices.Contains(headings, m[2]+m[3]) {
				t.Errorf("%s names %s, which is not there", name, m[0])
			}
		}
		return err
	}))
}

// namesIn returns the first group of each match, sorted and joined.
func namesIn(text, pattern string) string {
	var names []string
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		names = append(names, m[1])
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), " ")
}

// auditRows names the rows under a heading of the audit's reference.
func auditRows(heading string) string {
	_, section, _ := strings.Cut(readPage("docs/reference/audit.md"), "## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	return namesIn(section, "(?m)^\\| `([^`]+)` \\|")
}

func TestTheReferenceListsEveryRule(t *testing.T) {
	want.Equal(t, "the rules", auditRows("Rules"), strings.Join(slices.Sorted(slices.Values(audit.RuleNames())), " "))
}

// listed checks that the reference has the sources of the JSON report just printed, and no others.
func listed(ts *testscript.TestScript, _ bool, _ []string) {
	if rows, sources := auditRows("Sources"), namesIn(ts.ReadFile("stdout"), `"source": ?"([^"]+)",\s*"status"`); rows != sources {
		ts.Fatalf("the reference lists %s\nthe report has %s", rows, sources)
	}
}
