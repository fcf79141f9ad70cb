import type { Bus, BusSubscriber } from '../server/bus.js'

/** Joins servers in one process. Give each its own `connect()`. */
export interface MemoryBroker {
  connect(): Bus
  /** Messages for which this returns true are lost, and nobody is told. */
  drop: (topic: string) => boolean
  /** Tells every subscriber that its subscription took effect again, as after an outage. */
  resubscribe(): void
  /** The topics that have a subscriber. */
  topics(): string[]
}

interface Subscription {
  readonly bus: Bus
  readonly topic: string
  readonly subscriber: BusSubscriber
}

export function memoryBroker(): MemoryBroker {
  const subscriptions = new Set<Subscription>()
  const later = (subscription: Subscription, tell: (subscriber: BusSubscriber) => void): void =>
    queueMicrotask(() => {
      if (subscriptions.has(subscription)) tell(subscription.subscriber)
    })

  const broker: MemoryBroker = {
    drop: () => false,
    resubscribe: () => subscriptions.forEach((each) => later(each, (to) => to.onSubscribed())),
    topics: () => [...new Set(Array.from(subscriptions, ({ topic }) => topic))],
    connect() {
      let isClosed = false
      const bus: Bus = {
        publish(topic, message) {
          if (isClosed || broker.drop(topic)) return
          for (const each of subscriptions) {
            if (each.topic === topic) later(each, (to) => to.onMessage(message))
          }
        },
        subscribe(topic, subscriber) {
          const subscription = { bus, topic, subscriber }
          if (!isClosed) subscriptions.add(subscription)
          later(subscription, (to) => to.onSubscribed())
          return () => void subscriptions.delete(subscription)
        },
        close() {
          isClosed = true
          for (const each of subscriptions) if (each.bus === bus) subscriptions.delete(each)
          return Promise.resolve()
        },
      }
      return bus
    },
  }
  return broker
}
