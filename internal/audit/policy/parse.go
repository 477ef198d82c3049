package policy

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

	"go.yaml.in/yaml/v3"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/clock"
)

// Parse reads a policy from YAML in UTF-8. A mute may name any of ruleNames. An error gives the line and the fix.
func Parse(data []byte, ruleNames []string) (Policy, error) {
	p := Default()
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	for found := false; ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return p, nil
		} else if err != nil {
			return p, fmt.Errorf(`%w (indent with spaces, and put quotes around a pattern that starts with *)`, err)
		}
		switch root := doc.Content[0]; {
		case isNull(root):
		case found:
			return p, errorAt(root, "a second YAML document starts here: join the two")
		default:
			if err := p.read(root, ruleNames); err != nil {
				return p, err
			}
			found = true
		}
	}
}

func (p *Policy) read(root *yaml.Node, ruleNames []string) error {
	if err := checkExpansion(root, 0, new(mostExpanded)); err != nil {
		return err
	}
	err := readFields(root,
		field{"maxAge", func(node *yaml.Node) error { return readDuration(node, &p.MaxAge) }},
		field{"usageWindow", func(node *yaml.Node) error { return readDuration(node, &p.UsageWindow) }},
		field{"deny", func(node *yaml.Node) error { return readPatterns(node, operationPattern, &p.deny) }},
		field{"allow", func(node *yaml.Node) error { return readList(node, p.readAllowance) }},
		field{"hotWallets", func(node *yaml.Node) error { return readList(node, p.readHotWallet) }},
		field{"mute", func(node *yaml.Node) error {
			return readList(node, func(entry *yaml.Node) error { return p.readMute(entry, ruleNames) })
		}},
	)
	if err == nil && p.patterns() > mostPatterns {
		return fmt.Errorf("it has more than the limit of %d patterns: use a * in place of long lists", mostPatterns)
	}
	return err
}

func (p *Policy) readAllowance(entry *yaml.Node) error {
	allowed := allowance{line: entry.Line}
	err := readFields(entry,
		field{"tokens", func(node *yaml.Node) error { return readPatterns(node, nil, &allowed.tokens) }},
		field{"operations", func(node *yaml.Node) error { return readPatterns(node, operationPattern, &allowed.operations) }},
	)
	if err == nil && (len(allowed.tokens) == 0 || allowed.operations == nil) {
		err = errorAt(entry, `an allow entry needs both tokens and operations, as in {tokens: "reporting-*", operations: ["*:Read"]}`)
	}
	p.allow = append(p.allow, allowed)
	return err
}

func (p *Policy) readMute(entry *yaml.Node, ruleNames []string) error {
	mute := Mute{Line: entry.Line}
	err := readFields(entry,
		field{"token", func(node *yaml.Node) error { return readScalar(node, &mute.Token) }},
		field{"rule", func(node *yaml.Node) error {
			if mute.Rule = strings.ToLower(strings.TrimSpace(node.Value)); !slices.Contains(ruleNames, mute.Rule) {
				return errorAt(node, "%q is not a rule: use one of %s", node.Value, strings.Join(ruleNames, ", "))
			}
			return nil
		}},
		field{"reason", func(node *yaml.Node) error { return readScalar(node, &mute.Reason) }},
		field{"until", func(node *yaml.Node) (err error) {
			mute.Until = clock.InISOOrder(strings.TrimSpace(node.Value))
			if mute.ends, err = clock.Parse(mute.Until); err != nil {
				return errorAt(node, "until: %v", err)
			}
			if len(mute.Until) == len(time.DateOnly) {
				mute.ends = mute.ends.Add(day) // the whole of that day
			}
			return nil
		}},
	)
	switch {
	case err != nil:
		return err
	case mute.Token == "" || mute.Rule == "" || mute.Reason == "":
		return errorAt(entry, "a mute needs token, rule and reason")
	case strings.Contains(mute.Token, "*"):
		return errorAt(entry, "a mute cannot be a pattern such as %q: give a token's id, a secret's name or a role's id", mute.Token)
	}
	p.Mutes = append(p.Mutes, mute)
	return nil
}

var operationPattern = regexp.MustCompile(`^[\w:*.-]+$`)

func readPatterns(node *yaml.Node, form *regexp.Regexp, into *catalog.Patterns) error {
	*into = catalog.Patterns{}
	return readList(node, func(item *yaml.Node) error {
		var pattern string
		if err := readScalar(item, &pattern); err != nil {
			return err
		}
		if form != nil && !form.MatchString(pattern) {
			return errorAt(item, `%q is not an operation or a pattern: list each on its own, as in ["Keys:Export", "Permissions:*"]`, pattern)
		}
		*into = append(*into, strings.ToLower(pattern))
		return nil
	})
}

var durationForm = regexp.MustCompile(`(?i)^([1-9]\d{0,4}) ?(d|days?|h|hours?)$`)

func readDuration(node *yaml.Node, into *time.Duration) error {
	parts := durationForm.FindStringSubmatch(strings.TrimSpace(node.Value))
	if parts == nil {
		return errorAt(node, "%q is not a length of time: give days or hours, such as 90d or 12h", node.Value)
	}
	count, _ := strconv.Atoi(parts[1]) // at most five digits
	if *into = time.Duration(count) * time.Hour; strings.EqualFold(parts[2][:1], "d") {
		*into *= 24
	}
	return nil
}
