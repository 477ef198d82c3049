package source

import (
	"maps"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// listID names one list: a source's, or within it one user's tokens or one role's assignments.
type listID struct{ source, of string }

// unknownSource stands for the source of a file that has no items, and no name that tells.
const unknownSource = "unknown"

// savedList is what the files show of one list. A page does not say which
// nextPageToken fetched it, so any later page of the same list is taken for the next.
type savedList struct {
	items, pages    int
	more, truncated bool // its last page promised another; some reply was marked as truncated
}

// savedPages notices the saved lists that show themselves to be partial.
type savedPages struct {
	lists map[listID]*savedList
	last  listID // the list of the latest item
}

func (p *savedPages) list(id listID) *savedList {
	if p.lists == nil {
		p.lists = map[listID]*savedList{}
	}
	if p.lists[id] == nil {
		p.lists[id] = &savedList{}
	}
	return p.lists[id]
}

func (p *savedPages) addItem(id listID, truncated bool) {
	list := p.list(id)
	list.items, list.truncated, p.last = list.items+1, list.truncated || truncated, id
}

func (p *savedPages) addPage(id listID, more, truncated bool) {
	for _, source := range []string{id.source, unknownSource} {
		if opening := p.lists[listID{source: source}]; opening != nil && opening.items == 0 { // empty pages came before this one
			opening.more = false
		}
	}
	list := p.list(id)
	list.pages, list.more, list.truncated = list.pages+1, more, list.truncated || truncated
}

// addEmptyPage notes a page that does not show which list it is of. It is taken for the next page of
// the latest list, if that awaits one. Many roles have no assignments, so an empty page ends no role's list.
func (p *savedPages) addEmptyPage(source string, more, truncated bool) {
	isTokens := source == unknownSource && (p.last.source == audit.SourcePATs || p.last.source == audit.SourceServiceAccounts)
	if (source == p.last.source || isTokens) && source != audit.SourceAssignments && p.list(p.last).more {
		p.addPage(p.last, more, truncated)
	} else {
		p.addPage(listID{source: source}, more, truncated)
	}
}

// given reports whether the files hold an item or a page of the source.
func (p *savedPages) given(source string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(p.lists)), func(id listID) bool { return id.source == source })
}

// cut returns, sorted, whose lists of the source lack a page or are truncated.
func (p *savedPages) cut(source string) (of []string) {
	for id, list := range p.lists {
		if id.source == source && (list.more || list.truncated) {
			of = append(of, id.of)
		}
	}
	slices.Sort(of)
	return of
}

// oneItem reports whether all that was given of the source is one item outside any list, as the reply about that item is.
func (p *savedPages) oneItem(source string) bool {
	var items, pages int
	for id, list := range p.lists {
		if id.source == source {
			items, pages = items+list.items, pages+list.pages
		}
	}
	return items == 1 && pages == 0
}
