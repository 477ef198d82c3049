package catalog

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/text"
)

// mostUnknownNamed is how many operations one warning names.
const mostUnknownNamed = 10

// UnknownWarnings returns what a report must say of the cached operations that the table lacks.
func (c Cache) UnknownWarnings() (warnings []string) {
	var writes, reads []string
	for _, op := range c {
		switch {
		case op.Known || op.Is(Qualifies):
		case op.Is(Writes):
			writes = append(writes, op.Name)
		default:
			reads = append(reads, op.Name)
		}
	}
	warn := func(names []string, guess string) {
		if names != nil {
			slices.Sort(names)
			warnings = append(warnings, "patrol does not know "+text.Some(names, mostUnknownNamed)+": "+guess+", so look it up in Dfns's reference")
		}
	}
	warn(writes, "an unknown operation counts as a write, and may do more")
	warn(reads, "only its name says that it is a read")
	return warnings
}
