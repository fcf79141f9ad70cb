import { memo, StrictMode, useEffect, useState } from 'react'
import { Presence } from 'y-jetstream'
import { useModel, useMotion, usePresence, useScope } from 'y-jetstream/react'
import { Doc, presenceFields } from './models.js'

/** What has rendered, and what the mounted application holds. */
export const probe = { renders: [], selections: 0, scope: null, presence: null }

const Row = memo(function Row({ item, presence }) {
  probe.renders.push(`row ${item.label}`)
  useModel(item)
  return <li>{useMotion(presence, item)?.x ?? item.x}</li>
})

function Rows({ root, presence }) {
  probe.renders.push('rows')
  const items = useModel(root, ({ items }) => items)
  return items.map((item) => <Row key={item.uuid} item={item} presence={presence} />)
}

function Summary({ root }) {
  probe.renders.push('summary')
  const { due, code } = useModel(root, ({ due, code }) => {
    probe.selections++
    return { due, code }
  })
  return <p id="summary">{`${due.getTime()} ${code}`}</p>
}

function Title({ session, name }) {
  const { title } = useModel(useScope(session, { name, root: Doc }).scope.root)
  probe.renders.push('title')
  return <h1>{title}</h1>
}

function TitleInput({ root }) {
  const title = useModel(root, ({ title }) => title)
  return <input value={title} onChange={({ target }) => (root.title = target.value)} />
}

function Peers({ presence }) {
  const { peers } = usePresence(presence)
  return <p id="peers">{Array.from(peers.values(), ({ name }) => name).join()}</p>
}

function Status({ session, name }) {
  const { status } = useScope(session, { name, root: Doc })
  return <output>{status.error?.code ?? status.connection}</output>
}

function Page({ session, name }) {
  const { scope } = useScope(session, { name, root: Doc })
  const [presence, setPresence] = useState(null)
  useEffect(() => {
    const opened = new Presence(scope, presenceFields)
    Object.assign(probe, { scope, presence: opened })
    setPresence(opened)
    return () => opened.close()
  }, [scope])
  return <Content {...{ session, name, presence }} root={scope.root} />
}

const Content = memo(function Content(props) {
  return (
    <>
      <Title {...props} />
      <TitleInput {...props} />
      <Status {...props} />
      <Summary {...props} />
      <Peers {...props} />
      <Rows {...props} />
    </>
  )
})

export function App({ strict = true, ...props }) {
  const page = <Page {...props} />
  return strict ? <StrictMode>{page}</StrictMode> : page
}

/** Its child edits the model after it has rendered, and before it has subscribed. */
export function Overtaken({ root }) {
  return (
    <h1>
      {useModel(root).items.length}
      <Meddler root={root} />
    </h1>
  )
}

function Meddler({ root }) {
  useEffect(() => void root.items.splice(0, 1), [root])
  return null
}
