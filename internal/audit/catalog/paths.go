package catalog

import (
	"slices"
	"strings"
)

// anywhereBelow ends a path that stands for all the unknown ones under its first segment.
const anywhereBelow = "/**"

// pathNode is a node in the tree of the table's paths.
type pathNode struct {
	children map[string]*pathNode // by segment, with * for an id
	path     string               // set if one of the table's paths ends here
	unknown  string               // what an unknown path through here counts as
}

var pathTree = newPathTree(table)

func newPathTree(rows []row) *pathNode {
	root := &pathNode{children: map[string]*pathNode{}}
	paths := strings.Fields(freePaths)
	for _, r := range rows {
		paths = append(paths, strings.Fields(r.paths)...)
	}
	for _, path := range paths {
		node, segments := root, strings.Split(path[1:], "/")
		for _, segment := range segments {
			if node.children[segment] == nil {
				node.children[segment] = &pathNode{children: map[string]*pathNode{}, unknown: "/" + segments[0] + anywhereBelow}
			}
			node = node.children[segment]
		}
		node.path = path
	}
	return root
}

// PathOf returns a request's path as the table has it. One that is new to us comes back as
// its first segment, like /wallets/**, or as "" if that is new too.
func PathOf(requestPath string) string {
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
		if child == nil {
			return node.unknown
		}
		node = child
	}
	if node.path == "" {
		return node.unknown
	}
	return node.path
}

// MayBeUsedAt reports whether a request to a path, as PathOf gives it, may have needed the operation.
// A new path under /wallets may need any operation that is used there, so it counts for them all.
func (op *Operation) MayBeUsedAt(path string) bool {
	top, isUnknown := strings.CutSuffix(path, anywhereBelow)
	return slices.ContainsFunc(op.Paths, func(own string) bool {
		return own == path || isUnknown && (own == top || strings.HasPrefix(own, top+"/"))
	})
}
