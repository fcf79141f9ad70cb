import { readTrace, seenCounts } from '../data/traces.ts'
import { check, measureStorage, scaled, times, totalBytes } from './support.js'

const TIE_LENGTH = 20

function textAfter(steps) {
  let text = ''
  for (const [position, deleteCount, inserted] of steps.flatMap((step) => step.patches)) {
    text = text.slice(0, position) + inserted + text.slice(position + deleteCount)
  }
  return text
}

/** A scaled-down trace is its beginning. Of a concurrent one, only the end text is known. */
function load(file, { data, scale }) {
  const trace = readTrace(data, file)
  if (scale >= 1) return trace
  const steps = trace.steps.slice(0, scaled(trace.steps.length, scale))
  return { ...trace, steps, endContent: trace.agents === 1 ? textAfter(steps) : undefined }
}

function oneAuthor(contender, { steps, endContent }, repeats) {
  const expected = endContent.repeat(repeats)
  return async (meter) => {
    let count = 0
    let bytes = 0
    const onUpdate = (update) => {
      count++
      bytes += update.length
    }
    const writer = contender.text({ onUpdate })
    const content = await meter.time('time', () => {
      for (let pass = 0; pass < repeats; pass++) for (const step of steps) writer.edit(step.patches)
      return writer.read()
    })
    check('the end text', content, expected)
    check('an update for each edit', count >= steps.length * repeats, true)
    meter.record('updates', 'bytes', bytes)
    await measureStorage(meter, contender, 'text', writer, expected)
  }
}

/** The authors once type at the same place at the same time, and either order is right there. */
function checkUpToTie(text, recorded) {
  const start = [...recorded].findIndex((character, index) => character !== text[index])
  const sortedAtTie = (whole) => {
    if (start < 0) return whole
    const end = start + TIE_LENGTH
    return whole.slice(0, start) + [...whole.slice(start, end)].sort().join('') + whole.slice(end)
  }
  check('the end text', sortedAtTie(text), sortedAtTie(recorded))
}

/** Before each step, its author is given just those steps of the others that they had seen. */
function severalAuthors(contender, trace) {
  const seen = seenCounts(trace)
  return async (meter) => {
    const outbox = []
    const authors = times(trace.agents, () => ({
      doc: contender.text({ onUpdate: (update) => outbox.push(update) }),
      steps: [],
      received: times(trace.agents, () => 0),
    }))
    const catchUp = (author, counts) =>
      authors.forEach((other, agent) => {
        if (other === author || counts[agent] <= author.received[agent]) return
        author.doc.applyAll(other.steps.slice(author.received[agent], counts[agent]).flat())
        author.received[agent] = counts[agent]
      })
    const contents = await meter.time('time', () => {
      trace.steps.forEach(({ agent, patches }, index) => {
        catchUp(authors[agent], seen[index])
        authors[agent].doc.edit(patches)
        authors[agent].steps.push(outbox.splice(0))
      })
      const all = authors.map(({ steps }) => steps.length)
      for (const author of authors) catchUp(author, all)
      return authors.map(({ doc }) => doc.read())
    })
    const [expected, ...others] = contents
    for (const content of others) check("another author's copy", content, expected)
    if (trace.endContent) checkUpToTie(expected, trace.endContent)
    meter.record('updates', 'bytes', totalBytes(authors.flatMap(({ steps }) => steps.flat())))
    await measureStorage(meter, contender, 'text', authors[0].doc, expected)
  }
}

function replayed(name, title, file, repeats = 1) {
  return {
    name,
    title,
    needs: ['text'],
    dataFile: `traces/${file}.json.gz`,
    seconds: 30,
    targets: { time: { ratio: 1.15 } },
    prepare(contender, settings) {
      const trace = load(file, settings)
      if (trace.agents > 1) return severalAuthors(contender, trace)
      return oneAuthor(contender, trace, repeats)
    },
  }
}

export const workloads = [
  replayed('B4', 'Trace: writing a paper', 'automerge-paper'),
  {
    ...replayed('B4x100', 'That trace 100 times', 'automerge-paper', 100),
    onRequest: true,
    once: true,
  },
  replayed('trace/sveltecomponent', 'Trace: writing code', 'sveltecomponent'),
  replayed('trace/seph-blog1', 'Trace: writing a blog post', 'seph-blog1'),
  replayed('trace/friendsforever', 'Trace: two people typing at once', 'friendsforever'),
]
