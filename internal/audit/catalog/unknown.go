package catalog

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/text"
)

// mostUnknownNamed is how many operations one warning names.
const mostUnknownNamed = 10

// UnknownWarnings returns what a report must say of the cached operations that the table lacks.
func (c Cache) UnknownWarnings() []string {
	var names []string
	for _, op := range c {
		if !op.Known && op.Is(Writes) {
			names = append(names, op.Name)
		}
	}
	if names == nil {
		return nil
	}
	slices.Sort(names)
	return []string{"patrol does not know " + text.Some(names, mostUnknownNamed) +
		": an unknown operation counts as a write, and may do more, so look it up in Dfns's reference"}
}
