package rotation

import (
	"time"

	"github.com/patrol-rotator/patrol/internal/metrics"
)

// tick keeps every secret fresh. Only it may tell the alarms that all is well.
type tick struct{ keepFresh }

func (tick) metrics(result Result, now time.Time) []metrics.Metric {
	return append(result.counts(), metrics.Count("Ticks", 1), metrics.Metric{Name: "LowestLifeLeft", Unit: "Percent", Value: result.lowestLifeLeft(now)})
}
