package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
	"github.com/patrol-rotator/patrol/internal/text"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func useColour() bool {
	return isTerminal(os.Stdout) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

// progress writes a line for a person, on standard error.
func progress(format string, args ...any) {
	fmt.Fprintln(os.Stderr, text.Printable(fmt.Sprintf(format, args...)))
}

// ask reads one line from standard input.
func ask(ctx context.Context, question string) (string, error) {
	prompting.Store(true)
	defer prompting.Store(false)
	fmt.Fprint(os.Stderr, text.Printable(question)+" ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of input is an empty answer
		answer <- strings.TrimSpace(line)
	}()
	select {
	case line := <-answer:
		return line, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// confirm asks a question. Anything but yes is no.
func confirm(ctx context.Context, question string) bool {
	answer, err := ask(ctx, question+" [y/N]")
	return err == nil && (strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes"))
}

// askHidden returns the keys that are typed or pasted at the terminal, editing keys too, without showing them.
// Unlike term.ReadPassword it takes a paste of any length and of several lines,
// whose rest would otherwise go to the shell: Enter ends it only if no more follows.
func askHidden(ctx context.Context, question string) ([]byte, error) {
	const (
		interrupt, endOfInput = 0x03, 0x04

		pasteEnd = "\x1b[201~" // some terminals send it after a paste's last line
		pause    = 300 * time.Millisecond
	)
	prompting.Store(true)
	defer prompting.Store(false)
	before, err := term.MakeRaw(int(os.Stdin.Fd()))
	if err != nil {
		return nil, fmt.Errorf("hide what is typed: %w", err)
	}
	defer func() {
		_ = term.Restore(int(os.Stdin.Fd()), before) // it fails only if the terminal is gone
		fmt.Fprintln(os.Stderr)
	}()
	fmt.Fprint(os.Stderr, question+" ")
	keys := make(chan byte)
	go func() {
		defer close(keys)
		in := bufio.NewReader(os.Stdin)
		for key, err := in.ReadByte(); err == nil; key, err = in.ReadByte() {
			keys <- key
		}
	}()
	var typed []byte
	var entered <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-entered:
			return typed, nil
		case key, open := <-keys:
			switch entered = nil; {
			case key == interrupt:
				return nil, errors.New("interrupted")
			case key == endOfInput || key == 0 || !open: // an end of input that was typed ahead arrives as 0
				return typed, nil
			case key == '\r' || key == '\n':
				typed, entered = append(typed, key), time.After(pause)
			default:
				if typed = append(typed, key); bytes.HasSuffix(typed, []byte("\r"+pasteEnd)) || bytes.HasSuffix(typed, []byte("\n"+pasteEnd)) {
					entered = time.After(pause)
				}
			}
		}
	}
}

func printJSON[T any](v T) error {
	enc := json.NewEncoder(output{})
	enc.SetIndent("", "  ")
	return enc.Encode(v)
}

// row is a line of a table. Its colour goes on the second cell.
type row struct {
	colour text.Colour
	cells  []string
}

func healthColour(healthy bool) text.Colour {
	if healthy {
		return text.Green
	}
	return text.Red
}

// printList prints whole if the format is JSON. Otherwise it prints the rows as a table, or says ifNone.
func printList[T any](format string, whole T, header []string, rows []row, ifNone string) error {
	if format == "json" {
		return printJSON(whole)
	}
	if len(rows) == 0 {
		progress("%s", ifNone)
		return nil
	}
	rows = slices.Insert(rows, 0, row{cells: header})
	widths := make([]int, len(header))
	for _, r := range rows {
		for i, cell := range r.cells {
			r.cells[i] = text.Printable(cell)
			widths[i] = max(widths[i], utf8.RuneCountInString(r.cells[i]))
		}
	}
	for _, r := range rows {
		for i, cell := range r.cells {
			r.cells[i] = fmt.Sprintf("%-*s", widths[i], cell)
		}
		r.cells[1] = r.colour.Paint(r.cells[1], useColour())
		if _, err := fmt.Fprintln(output{}, strings.TrimRight(strings.Join(r.cells, "  "), " ")); err != nil {
			return err
		}
	}
	return nil
}

// choice is a flag that takes one of a few words, in any letter case.
type choice struct {
	value   string
	options []string
}

// choiceFlag adds such a flag, with completion. The first option is the default.
func choiceFlag(cmd *cobra.Command, name, help string, options ...string) *string {
	c := &choice{options[0], options}
	cmd.Flags().Var(c, name, help)
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(options, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return &c.value
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return strings.Join(c.options, "|") }

func (c *choice) Set(value string) error {
	if c.value = strings.ToLower(strings.TrimSpace(value)); !slices.Contains(c.options, c.value) {
		return fmt.Errorf("use one of %s", strings.Join(c.options, ", "))
	}
	return nil
}

// shellExports returns POSIX shell lines that set the variables, and unset those that are empty.
func shellExports(vars map[string]string) string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		if vars[name] == "" {
			fmt.Fprintf(&b, "unset %s\n", name)
		} else {
			fmt.Fprintf(&b, "export %s='%s'\n", name, strings.ReplaceAll(vars[name], "'", `'\''`))
		}
	}
	return b.String()
}

// prompting is set while a question waits for its answer.
var prompting atomic.Bool

// beginWaiting sets up how a command waits. A proxy runs for days and must ride out an outage, so it never gives up on a service.
func (a *app) beginWaiting(cmd *cobra.Command, _ []string) {
	if behindProxy, _ := cmd.Flags().GetBool("proxy"); behindProxy || cmd.Name() == "proxy" {
		return
	}
	a.timeouts = new(timeout.Watch)
	if isTerminal(os.Stderr) && !slices.Contains([]string{"exec", "sandbox", "demo"}, cmd.Name()) {
		go showProgress(cmd.Context(), a.timeouts)
	}
}

// showProgress says every few seconds that the command is alive.
func showProgress(ctx context.Context, watch *timeout.Watch) {
	const interval = 10 * time.Second
	before := 0
	for spent := interval; (clock.System{}).Sleep(ctx, interval) == nil; spent += interval {
		switch answered := watch.Answered(settings.DfnsService); {
		case prompting.Load():
		case answered == 0:
			progress("Still working after %s.", spent)
		case answered == before:
			progress("Still working after %s: waiting for the request budget, or for Dfns, which has answered %s.", spent, text.Count(answered, "request"))
		default:
			progress("Still working after %s: Dfns has answered %s.", spent, text.Count(answered, "request"))
			before = answered
		}
	}
}
