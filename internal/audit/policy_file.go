package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

const maxPolicy = 1 << 20

// ReadPolicy reads a policy in YAML. An error gives the line and the fix.
func ReadPolicy(r io.Reader) (Policy, error) {
	p := DefaultPolicy()
	data, err := io.ReadAll(text.Decode(pat.Limit(r, maxPolicy)))
	if err != nil {
		return p, err
	}
	if !utf8.Valid(data) {
		return p, errNotUnicode
	}
	dec := yaml.NewDecoder(bytes.NewReader(data))
	for found := false; ; {
		var doc yaml.Node
		if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
			return p, nil
		} else if err != nil {
			return p, fmt.Errorf(`%w (indent with spaces, and put quotes around a pattern that starts with *)`, err)
		}
		switch root := doc.Content[0]; {
		case isNull(root):
		case found:
			return p, at(root, "a second YAML document starts here: join the two")
		default:
			if err := p.read(root); err != nil {
				return p, err
			}
			found = true
		}
	}
}

func (p *Policy) read(root *yaml.Node) error {
	return fields(root,
		field{"maxAge", func(n *yaml.Node) error { return duration(n, &p.MaxAge) }},
		field{"usageWindow", func(n *yaml.Node) error { return duration(n, &p.UsageWindow) }},
		field{"deny", func(n *yaml.Node) error { return patternsOf(n, operationPattern, &p.deny) }},
		field{"allow", func(n *yaml.Node) error { return list(n, p.readAllowance) }},
		field{"mute", func(n *yaml.Node) error { return list(n, p.readMute) }},
	)
}

func (p *Policy) readAllowance(entry *yaml.Node) error {
	var a allowance
	err := fields(entry,
		field{"tokens", func(n *yaml.Node) error { return patternsOf(n, nil, &a.tokens) }},
		field{"operations", func(n *yaml.Node) error { return patternsOf(n, operationPattern, &a.operations) }},
	)
	if err == nil && (len(a.tokens) == 0 || a.operations == nil) {
		err = at(entry, `an allow entry needs both tokens and operations, as in {tokens: "reporting-*", operations: ["*:Read"]}`)
	}
	p.allow = append(p.allow, a)
	return err
}

func (p *Policy) readMute(entry *yaml.Node) error {
	m := Mute{line: entry.Line}
	err := fields(entry,
		field{"token", func(n *yaml.Node) error { return scalar(n, &m.Token) }},
		field{"rule", func(n *yaml.Node) error {
			if m.Rule = strings.ToLower(strings.TrimSpace(n.Value)); ruleNamed(m.Rule).name == "" {
				return at(n, "%q is not a rule: use one of %s", n.Value, strings.Join(RuleNames(), ", "))
			}
			return nil
		}},
		field{"reason", func(n *yaml.Node) error { return scalar(n, &m.Reason) }},
		field{"until", func(n *yaml.Node) (err error) {
			m.Until = strings.TrimSpace(n.Value)
			if m.ends, err = clock.Parse(m.Until); err != nil {
				return at(n, "until: %v", err)
			}
			if len(m.Until) == len(time.DateOnly) {
				m.ends = m.ends.Add(day) // the whole of that day
			}
			return nil
		}},
	)
	switch {
	case err != nil:
		return err
	case m.Token == "" || m.Rule == "" || m.Reason == "":
		return at(entry, "a mute needs token, rule and reason")
	case strings.Contains(m.Token, "*"):
		return at(entry, "a mute covers one token, so %q cannot be a pattern: give a token's id or a secret's name", m.Token)
	}
	p.Mute = append(p.Mute, m)
	return nil
}

func at(n *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", n.Line, fmt.Sprintf(format, args...))
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

func resolved(n *yaml.Node) *yaml.Node {
	if n.Alias != nil {
		return n.Alias
	}
	return n
}

type field struct {
	key  string
	read func(*yaml.Node) error
}

// fields reads a mapping whose keys, in any letter case, are all known. A key with no value counts as absent.
func fields(n *yaml.Node, known ...field) error {
	keys := make([]string, len(known))
	for i, f := range known {
		keys[i] = f.key
	}
	if n.Kind != yaml.MappingNode {
		return at(n, "expected keys with values: %s", strings.Join(keys, ", "))
	}
	seen := map[int]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], resolved(pair[1])
		i := slices.IndexFunc(keys, func(k string) bool { return strings.EqualFold(k, strings.TrimSpace(key.Value)) })
		switch {
		case i < 0:
			return at(key, "unknown key %q: use %s", key.Value, strings.Join(keys, ", "))
		case seen[i]:
			return at(key, "%s is given twice: keep one", keys[i])
		case !isNull(value):
			if err := known[i].read(value); err != nil {
				return err
			}
		}
		seen[i] = true
	}
	return nil
}

// list reads each item of a list. A lone item needs no brackets.
func list(n *yaml.Node, read func(*yaml.Node) error) error {
	if n.Kind != yaml.SequenceNode {
		return read(n)
	}
	for _, item := range n.Content {
		if err := read(resolved(item)); err != nil {
			return err
		}
	}
	return nil
}

func scalar(n *yaml.Node, into *string) error {
	if *into = strings.TrimSpace(n.Value); n.Kind != yaml.ScalarNode {
		return at(n, "expected one value: put quotes around it if it holds a colon and a space")
	}
	return nil
}

var operationPattern = regexp.MustCompile(`^[\w:*.-]+$`)

func patternsOf(n *yaml.Node, form *regexp.Regexp, into *patternList) error {
	*into = patternList{}
	return list(n, func(item *yaml.Node) error {
		var pattern string
		if err := scalar(item, &pattern); err != nil {
			return err
		}
		if form != nil && !form.MatchString(pattern) {
			return at(item, `%q is not an operation or a pattern: list each on its own, as in ["Keys:Export", "Permissions:*"]`, pattern)
		}
		*into = append(*into, strings.ToLower(pattern))
		return nil
	})
}

var durationForm = regexp.MustCompile(`(?i)^([1-9]\d{0,4}) ?(d|days?|h|hours?)$`)

func duration(n *yaml.Node, into *time.Duration) error {
	m := durationForm.FindStringSubmatch(strings.TrimSpace(n.Value))
	if m == nil {
		return at(n, "%q is not a length of time: give days or hours, such as 90d or 12h", n.Value)
	}
	count, _ := strconv.Atoi(m[1]) // at most five digits
	if *into = time.Duration(count) * time.Hour; strings.EqualFold(m[2][:1], "d") {
		*into *= 24
	}
	return nil
}
