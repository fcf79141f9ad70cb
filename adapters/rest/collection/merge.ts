import { describeValue } from '../../../src/errors.js'
import { replaceList } from '../../../src/model/editing.js'
import type { ModelType } from '../../../src/model/model-type.js'
import type { Node } from '../../../src/model/node.js'
import { invalidValue } from '../../../src/model/values.js'
import { RestError } from '../http/sync.js'
import { attachedOf, engineAround } from '../records/finder.js'
import { idFieldOf, keyOf } from '../records/identity.js'
import { findLedger, LONG_AGO, Watch } from '../records/ledger.js'
import { asReplyError, checkRecord, keyIn, Reading, type ReadOptions } from '../records/reading.js'
import type { Members, Traffic } from './members.js'

/** Puts each of `extras` back behind the member that it followed. */
function weave(order: Iterable<Node>, before: readonly Node[], extras: Set<Node>): Node[] {
  const listed = new Set(order)
  const followers = new Map<Node | undefined, Node[]>()
  let leader: Node | undefined
  for (const node of before) {
    if (listed.has(node)) leader = node
    else if (!extras.has(node)) continue
    else if (followers.has(leader)) followers.get(leader)!.push(node)
    else followers.set(leader, [node])
  }
  const behind = (node: Node | undefined): Node[] => followers.get(node) ?? []
  return [...behind(undefined), ...[...listed].flatMap((node) => [node, ...behind(node)])]
}

/** One fetch into a list. It notes what happens to the list until the reply is merged. */
export class Merge {
  readonly #members: Members
  readonly #type: ModelType
  readonly #watch: Watch
  readonly #traffic: Traffic = { joined: new Set(), left: new Set() }

  constructor(members: Members, type: ModelType) {
    this.#members = members
    this.#type = type
    this.#watch = new Watch([...members.all, ...attachedOf(engineAround(members.slot.node), type)])
    members.traffic.add(this.#traffic)
  }

  end(): void {
    this.#members.traffic.delete(this.#traffic)
  }

  /** Makes the reply count as older than all that is known. */
  backdate(): void {
    this.#watch.askedAt = LONG_AGO
  }

  /** `where` names the reply in errors. */
  apply(records: unknown, where: string, options: ReadOptions & { remove?: boolean }): void {
    if (!Array.isArray(records)) {
      const message = `${where}: expected an array of records, got ${describeValue(records)}. Give the collection a parse function`
      throw new RestError('invalid-reply', message, { body: records })
    }
    const members = this.#members
    const reading = new Reading(members.slot.node, this.#watch, options)
    reading.apply(() =>
      members.edit({ silent: options.silent, isFetch: true }, () => {
        const listed = this.#read(reading, records, where)
        members.dropTwins()
        replaceList(members.slot, this.#arrange(reading, listed, options.remove ?? true))
      }),
    )
  }

  #read(reading: Reading, records: readonly unknown[], where: string): Set<Node> {
    const type = this.#type
    const removed = new Set([...this.#traffic.left].map(keyOf))
    if (this.#watch.askedAt === LONG_AGO) this.#members.destroyed.forEach((key) => removed.add(key))
    const listed = new Set<Node>()
    records.forEach((value, position) => {
      try {
        const record = checkRecord(type, value)
        const key = keyIn(type, record) ?? this.#refuseMissingId(record)
        const member = this.#members.find(key)
        if (!member && removed.has(key)) return
        const node = reading.readShared(type, key, record, member)
        if ((findLedger(node)?.destroyedAt ?? 0) < this.#watch.askedAt) listed.add(node)
      } catch (error) {
        throw asReplyError(error, `${where}, at index ${position}`, records)
      }
    })
    return listed
  }

  #refuseMissingId(record: Record<string, unknown>): never {
    const field = idFieldOf(this.#type)!
    const { name } = this.#type.definition
    throw invalidValue(name, field, 'an id to merge by', describeValue(record[field.key]))
  }

  /** The members that a reply lacks stay if it cannot have known of them, or of their edits. */
  #arrange(reading: Reading, listed: Set<Node>, removes: boolean): Node[] {
    const { all } = this.#members
    const { joined, left } = this.#traffic
    if (!removes) return [...new Set([...all, ...listed])]
    const stays = (node: Node): boolean =>
      keyOf(node) === undefined ||
      joined.has(node) ||
      this.#watch.isOvertaken(node) ||
      reading.holdsEdits(node)
    const extras = new Set(all.filter((node) => !listed.has(node) && stays(node)))
    const wasReordered = all.some((node) => left.has(node))
    if (!wasReordered) return weave(listed, all, extras)
    return [...new Set([...all.filter((node) => listed.has(node) || extras.has(node)), ...listed])]
  }
}
