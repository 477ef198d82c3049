package catalog

import "strings"

// pathNode is a node in the tree of the table's paths.
type pathNode struct {
	children map[string]*pathNode // by segment, with * for an id
	path     string               // set if one of the table's paths ends here
}

var pathTree = newPathTree(table)

func newPathTree(rows []row) *pathNode {
	root := &pathNode{children: map[string]*pathNode{}}
	for _, r := range rows {
		for path := range strings.FieldsSeq(r.paths) {
			node := root
			for segment := range strings.SplitSeq(path[1:], "/") {
				if node.children[segment] == nil {
					node.children[segment] = &pathNode{children: map[string]*pathNode{}}
				}
				node = node.children[segment]
			}
			node.path = path
		}
	}
	return root
}

// PathOf returns the longest of the table's paths that a request's path starts with,
// or "". So a path that is new to us, such as .../transfers/ID/cancel, counts for
// the known one above it, which errs towards calling an operation used.
func PathOf(requestPath string) (known string) {
	requestPath, _, _ = strings.Cut(strings.ToLower(requestPath), "?")
	node := pathTree
	for segment := range strings.SplitSeq(requestPath, "/") {
		isVersion := node == pathTree && len(segment) == 2 && segment[0] == 'v'
		if segment == "" || isVersion {
			continue
		}
		child := node.children[segment]
		if child == nil {
			child = node.children["*"]
		}
		if node = child; node == nil {
			break
		}
		if node.path != "" {
			known = node.path
		}
	}
	return known
}
