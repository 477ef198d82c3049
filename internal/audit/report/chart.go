package report

import (
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// The chart's frame. Across, it is in percent, so that it narrows on a phone and its labels do not shrink. Down, it is in pixels.
const (
	chartLeft, chartRight = 9.0, 98.0
	chartTop, bandHeight  = 24.0, 56.0
)

type band struct {
	privilege audit.Privilege
	Label     string
	Y         float64
	Tokens    int
}

// From the top. A token whose limits are unknown may be able to do anything.
var bands = []band{
	{privilege: audit.Unknown, Label: "Unknown"},
	{privilege: audit.Administers, Label: "Administers"},
	{privilege: audit.MovesFunds, Label: "Moves funds"},
	{privilege: audit.Writes, Label: "Writes"},
	{privilege: audit.Reads, Label: "Reads"},
}

func bandOf(p audit.Privilege) int {
	return max(0, slices.IndexFunc(bands, func(b band) bool { return b.privilege == p }))
}

type mark struct {
	X, Y         float64
	Label, Class string
	TokenID      string
}

// chart plots each active token's age, on a log scale, against its privilege.
type chart struct {
	Bands  []band
	Ticks  []mark
	Limit  mark
	Dots   []mark
	Radius float64
}

func newChart(r audit.Report, subjects []subject) chart {
	const year = 365 * 24
	oldest := max(2.5*year, 1.2*24*r.MaxAgeDays)
	for _, t := range r.Tokens {
		oldest = max(oldest, r.GeneratedAt.Sub(t.CreatedAt).Hours())
	}
	x := func(hours float64) float64 {
		return math.Round(10*(chartLeft+(chartRight-chartLeft)*math.Log(max(hours, 1))/math.Log(oldest))) / 10
	}
	plot := chart{
		Bands:  slices.Clone(bands),
		Limit:  mark{X: x(24 * r.MaxAgeDays), Label: fmt.Sprintf("limit: %.4g days", r.MaxAgeDays)},
		Radius: 6,
		Ticks: []mark{
			{X: x(1), Label: "≤ 1 hour"}, {X: x(24), Label: "1 day"},
			{X: x(30 * 24), Label: "1 month"}, {X: x(year), Label: "1 year"},
		},
	}
	if len(r.Tokens) > 200 {
		plot.Radius = 3
	}
	for i := range plot.Bands {
		plot.Bands[i].Y = chartTop + bandHeight*float64(i)
	}
	for _, s := range subjects {
		t := s.token
		if t == nil || !t.Active {
			continue
		}
		row := &plot.Bands[bandOf(t.Privilege)]
		row.Tokens += tokensIn(*t)
		spread := float64(crc32.ChecksumIEEE([]byte(t.ID)) % 26) // so that tokens of one age do not hide each other
		plot.Dots = append(plot.Dots, mark{x(r.GeneratedAt.Sub(t.CreatedAt).Hours()), row.Y + 22 + spread, t.Name, s.verdict(), t.ID})
	}
	// The worst are drawn last, on top.
	slices.SortStableFunc(plot.Dots, func(a, b mark) int { return slices.Index(verdicts, b.Class) - slices.Index(verdicts, a.Class) })
	return plot
}

func ageInWords(d time.Duration) string {
	if d < 48*time.Hour {
		return fmt.Sprintf("%d h", max(0, int(d.Hours())))
	}
	return fmt.Sprintf("%d days", int(d.Hours()/24))
}
