package rotation

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sns"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// alerter tells a person what a tick could not put right. An alarm cannot: it
// speaks only when its state changes, so one lasting fault hides every later one.
//
// It publishes first and records afterwards, so a crash can repeat a message but not lose one.
type alerter struct {
	sns      *sns.Client
	topicARN string
	store    *managed.Store
	prefix   string
	clock    clock.Clock

	mu sync.Mutex
	// told is the news that this process has published, that still held at its
	// last tick, and that no label records. It is nil before the first tick.
	told        map[news]bool
	toldListing bool
	toldQuota   plan.Quota
}

type news struct {
	secret, version string
	trouble         plan.Trouble
}

func newsOf(alert plan.Alert) news { return news{alert.Secret.Name, alert.VersionID(), alert.Trouble} }

// listingFailed publishes that a tick found no secrets to work on, once for as long as that lasts.
func (a *alerter) listingFailed(ctx context.Context, cause error) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.toldListing {
		return nil
	}
	err := a.publish(ctx, plan.ListingFailed(a.prefix, cause))
	a.toldListing = err == nil
	return err
}

// announce publishes one message if a tick left any news. After an error the news is still news at the next tick.
func (a *alerter) announce(ctx context.Context, runLog *runLog, results []SecretResult, quota plan.Quota, started time.Time) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	var fresh, told []plan.Alert
	var secrets []plan.Secret
	for _, result := range results {
		alertFacts := result.alertFacts()
		secrets = append(secrets, alertFacts.Secret)
		for _, trouble := range alertFacts.Troubles(started, a.clock.Now()) {
			if alert := (plan.Alert{AlertFacts: alertFacts, Trouble: trouble}); a.told[newsOf(alert)] || alert.Quiet() {
				told = append(told, alert)
			} else if alert.IsNews(a.told == nil, started) {
				fresh = append(fresh, alert)
			}
		}
	}
	quotaRecord, quotaIsNews := quota.Record(secrets)
	untold := quota
	if !quotaIsNews || a.toldQuota == quota {
		untold = plan.Quota{}
	}
	var err error
	if len(fresh) > 0 || untold.Limit > 0 {
		message, included := plan.Announce(fresh, untold, a.clock.Now())
		if err = a.publish(ctx, message); err == nil {
			told, a.toldQuota = append(told, included...), quota
		}
	}
	if quotaIsNews && a.toldQuota == quota {
		a.label(ctx, runLog, quotaRecord)
	}

	// Once a label records it, that is all that does: whoever sees the secret recover takes it off.
	labelled := make([]bool, len(told))
	Each(len(told), func(i int) { labelled[i] = a.label(ctx, runLog, told[i]) })
	a.told, a.toldListing = map[news]bool{}, false
	for i, alert := range told {
		a.told[newsOf(alert)] = !labelled[i]
	}
	return err
}

func (a *alerter) publish(ctx context.Context, message plan.Message) error {
	if _, err := a.sns.Publish(ctx, &sns.PublishInput{TopicArn: &a.topicARN, Subject: &message.Subject, Message: &message.Body}); err != nil {
		return fmt.Errorf("notify %s (the next tick will try again): %w", a.topicARN, err)
	}
	return nil
}

// label records on the secret that the alert was published, and reports whether it could.
func (a *alerter) label(ctx context.Context, runLog *runLog, alert plan.Alert) bool {
	if alert.Labelled() || alert.VersionID() == "" || alert.Secret.ARN == "" {
		return alert.Labelled()
	}
	label := string(alert.Trouble)
	err := a.store.MoveLabel(ctx, alert.Secret.ARN, label, alert.Secret.Labels[label], alert.VersionID())
	if err != nil && ctx.Err() == nil {
		runLog.labelNotMoved(alert.Secret.Name, err)
	}
	return err == nil
}
