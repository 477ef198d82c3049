package rotation

import (
	"context"
	"fmt"
	"log/slog"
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
	// told is the news that this process has published and that still held at
	// its last tick, for where no label can be written. It is nil before the first.
	told        map[news]bool
	toldListing bool
}

type news struct {
	secret  string
	trouble plan.Trouble
}

func newsOf(alert plan.Alert) news { return news{alert.Secret.Name, alert.Trouble} }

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
func (a *alerter) announce(ctx context.Context, log *slog.Logger, results []SecretResult, started time.Time) error {
	var alerts []plan.Alert
	for _, result := range results {
		aftermath := result.aftermath()
		for _, trouble := range aftermath.Troubles(started, a.clock.Now()) {
			alerts = append(alerts, plan.Alert{Aftermath: aftermath, Trouble: trouble})
		}
	}
	told, err := a.tell(ctx, alerts, started)

	// The next tick makes up for a label that could not be moved.
	notMoved := func(secret string, err error) {
		if err != nil && ctx.Err() == nil {
			log.Warn("label not moved", "secret", secret, "error", oneLine(err))
		}
	}
	each(len(told), func(i int) { notMoved(told[i].Secret.Name, a.label(ctx, told[i])) })
	each(len(results), func(i int) { notMoved(results[i].Name, a.unlabel(ctx, results[i])) })
	return err
}

// tell publishes those of the alerts that are news, and returns all that this process has published.
func (a *alerter) tell(ctx context.Context, alerts []plan.Alert, started time.Time) (told []plan.Alert, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var fresh []plan.Alert
	for _, alert := range alerts {
		if remembered := a.told[newsOf(alert)]; alert.IsNews(remembered, a.told == nil, started) {
			fresh = append(fresh, alert)
		} else if remembered {
			told = append(told, alert)
		}
	}
	if len(fresh) > 0 {
		message, included := plan.Announce(fresh, a.clock.Now())
		if err = a.publish(ctx, message); err == nil {
			told = append(told, included...)
		}
	}
	a.told, a.toldListing = make(map[news]bool, len(told)), false
	for _, alert := range told {
		a.told[newsOf(alert)] = true
	}
	return told, err
}

func (a *alerter) publish(ctx context.Context, message plan.Message) error {
	if _, err := a.sns.Publish(ctx, &sns.PublishInput{TopicArn: &a.topicARN, Subject: &message.Subject, Message: &message.Body}); err != nil {
		return fmt.Errorf("notify %s (the next tick will try again): %w", a.topicARN, err)
	}
	return nil
}

// label records on the secret that the alert was published, for a process that does not remember it.
func (a *alerter) label(ctx context.Context, alert plan.Alert) error {
	if alert.Labelled() || alert.VersionID() == "" || alert.Secret.ARN == "" {
		return nil
	}
	label := string(alert.Trouble)
	return a.store.MoveLabel(ctx, alert.Secret.ARN, label, alert.Secret.Labels[label], alert.VersionID())
}

func (a *alerter) unlabel(ctx context.Context, result SecretResult) error {
	if result.Outcome != Fresh { // a skipped secret may be a replica, which takes no write
		return nil
	}
	for _, label := range result.aftermath().SpentLabels() {
		if err := dropLabel(ctx, a.store, result.secret.ARN, label, result.secret.Labels[label]); err != nil {
			return err
		}
	}
	return nil
}
