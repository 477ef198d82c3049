package policy

import "go.yaml.in/yaml/v3"

// The limits on what a policy expands to. A file with no alias cannot reach the first.
const (
	mostExpanded = 2 << 20 // bytes
	mostNested   = 50
	mostPatterns = 10_000 // in all allow entries and deny
)

// checkExpansion follows every alias, and stops as soon as a limit is passed. left is the bytes that remain.
func checkExpansion(node *yaml.Node, depth int, left *int) error {
	target := followAlias(node)
	switch *left -= 1 + len(target.Value); {
	case *left < 0:
		return errorAt(node, "with its aliases written out, the policy is larger than the limit of %d MiB: use patterns such as \"reporting-*\" in place of long lists", mostExpanded>>20)
	case depth > mostNested:
		return errorAt(node, "it is nested more than %d deep: look for an alias inside its own anchor", mostNested)
	}
	for _, child := range target.Content {
		if err := checkExpansion(child, depth+1, left); err != nil {
			return err
		}
	}
	return nil
}

func (p Policy) patterns() int {
	n := len(p.deny)
	for _, entry := range p.allow {
		n += len(entry.tokens) + len(entry.operations)
	}
	return n
}
