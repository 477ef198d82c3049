package rotation

import (
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// gatherAlertFacts finds out what an alert needs to know and an outcome does not say. Then,
// in the background, it takes their warnings off the secrets that have recovered.
func gatherAlertFacts(run invocation, results []SecretResult) {
	Each(len(results), func(i int) { results[i] = withRevocation(run.times, run.reader, results[i]) })
	var stuck []plan.Secret
	for _, result := range results {
		if result.stuck() && result.secret != nil {
			stuck = append(stuck, *result.secret)
		}
	}
	run.livenessCheck.check(stuck, true)
	for i, result := range results {
		results[i].liveness = run.livenessCheck.liveness(result.token)
	}
	run.sweeper.background.Go(func() {
		Each(len(results), func(i int) {
			alertFacts := results[i].alertFacts()
			for _, label := range alertFacts.SpentLabels(run.times.Now()) {
				// The next tick makes up for a label that could not be moved.
				if err := dropLabel(run.times.cleanup, run.reader.store, alertFacts.Secret.ARN, label, alertFacts.Secret.Labels[label]); err != nil {
					run.runLog.labelNotMoved(results[i].Name, err)
				}
			}
		})
	})
}

// withRevocation notes in result whether the run leaves a revocation unfinished.
func withRevocation(times *deadlines, reader reader, result SecretResult) SecretResult {
	// Only a revocation fails after it has stored a token, and only then does a failure come without its secret.
	failedAfterRotating := result.secret == nil && result.Outcome == Failed
	cutShort := result.secret != nil && result.secret.Revoking() && result.secret.PrimaryRegion == "" && (result.stuck() || times.late())
	if !failedAfterRotating && !cutShort {
		return result
	}
	result.unfinished = true
	if now := reader.load(times.cleanup, result.Name, managed.Version{}); now.ReadErr == nil {
		result.unfinished = now.Revoking()
		if failedAfterRotating {
			result.secret = &now
		}
	}
	return result
}
