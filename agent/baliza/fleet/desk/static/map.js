import { el } from "./dom.js";
import { duration, t } from "./texts.js";

const COLOURS = { good: "#16794a", trouble: "#e08a00", alarm: "#c0262d", stale: "#7b8591", other: "#6a4fb3" };
const MOST_LABELS = 60;
const HEAT_CELL = 36; // pixels

export class FleetMap {
  #markers = new Map();
  #places = [];
  #framed = false;

  constructor(session, onSelect) {
    this.onSelect = onSelect;
    this.map = L.map("map", { preferCanvas: true, maxZoom: 19 }).setView([-12.05, -77.04], 12);
    L.control.scale({ imperial: false }).addTo(this.map);
    if (session.tiles) {
      const attribution = el("span", {}, session.attribution).innerHTML;
      L.tileLayer(session.tiles, { attribution, maxZoom: 19 }).addTo(this.map);
    }
    this.heat = L.layerGroup().addTo(this.map);
    this.map.on("zoomend", () => this.showHeat(this.#places));
  }

  goTo({ lat, lon }) {
    if (lat != null && lon != null) this.map.setView([lat, lon], Math.max(this.map.getZoom(), 15), { animate: false });
  }

  frame(places) {
    if (places.length) this.map.fitBounds(places, { padding: [70, 40], maxZoom: 15, animate: false });
  }

  show(state) {
    const units = state.units.filter((unit) => unit.position);
    if (!this.#framed && units.length) {
      this.#framed = true;
      this.frame(units.map(({ position }) => [position.lat, position.lon]));
    }
    const bounds = this.map.getBounds();
    const labelled = units.filter(({ position }) => bounds.contains([position.lat, position.lon])).length <= MOST_LABELS;
    const marks = new Map([
      ...state.incidents.filter((i) => i.lat != null && i.lon != null).map((i) => [`incident ${i.number}`, incidentMark(i)]),
      ...(state.upstream?.marks ?? []).map((mark, index) => [`other ${index}`, otherMark(mark, state.upstream.problem)]),
      ...units.map((unit) => [unit.number, unitMark(unit, state.now, labelled && bounds.contains([unit.position.lat, unit.position.lon]))]),
    ]);
    for (const [key, marker] of this.#markers) {
      if (!marks.has(key)) this.#markers.delete(key), marker.remove();
    }
    marks.forEach((mark, key) => this.#place(key, mark));
  }

  #place(key, { lat, lon, style, lines, tooltip = {} }) {
    if (!this.#markers.has(key)) {
      const marker = L.circleMarker([lat, lon]).addTo(this.map);
      if (typeof key === "number") marker.on("click", () => this.onSelect(key));
      this.#markers.set(key, marker);
    }
    const marker = this.#markers.get(key).setLatLng([lat, lon]).setStyle(style);
    const look = JSON.stringify([lines, tooltip]);
    if (marker.look !== look) {
      marker.look = look;
      marker.unbindTooltip().bindTooltip(el("div", {}, ...lines.map((line) => el("div", {}, line))), tooltip);
    }
  }

  /** Incidents are counted in cells of the screen, from yellow for one to red for the most. */
  showHeat(places) {
    this.#places = places;
    this.heat.clearLayers();
    const cells = new Map();
    for (const place of places) {
      const point = this.map.project(place);
      const key = point.divideBy(HEAT_CELL).floor().toString();
      const cell = cells.get(key) ?? { count: 0, sum: L.point(0, 0) };
      cells.set(key, { count: cell.count + 1, sum: cell.sum.add(point) });
    }
    const most = [...cells.values()].reduce((n, cell) => Math.max(n, cell.count), 2);
    for (const { count, sum } of cells.values()) {
      const share = Math.log(count) / Math.log(most);
      const style = { stroke: false, fillColor: `hsl(${45 * (1 - share)} 100% 50%)`, fillOpacity: 0.4 + 0.3 * share, radius: HEAT_CELL * (0.5 + 0.3 * share) };
      L.circleMarker(this.map.unproject(sum.divideBy(count)), style).bindTooltip(String(count)).addTo(this.heat).bringToBack();
    }
  }
}

function unitMark({ label, position, stale, troubles, health }, now, permanent) {
  const colour = COLOURS[health.emergency ? "alarm" : stale ? "stale" : troubles.length ? "trouble" : "good"];
  return {
    ...position,
    style: stale
      ? { radius: 8, color: colour, weight: 2, dashArray: "3 3", fillColor: "#fff", fillOpacity: 0.6 }
      : { radius: 8, color: "#fff", weight: 2, dashArray: null, fillColor: colour, fillOpacity: 1 },
    lines: [stale ? `${label} · ${duration(now - position.time)}` : label],
    tooltip: { permanent, direction: "top", offset: [0, -8], className: stale ? "plate stale" : "plate" },
  };
}

function incidentMark({ lat, lon, kind }) {
  return { lat, lon, lines: [t(kind)], style: { radius: 15, color: COLOURS.alarm, weight: 2, fillOpacity: 0.12 } };
}

function otherMark({ lat, lon, lines, incident }, failing) {
  const color = COLOURS[failing ? "stale" : "other"];
  return { lat, lon, lines, style: { radius: incident ? 13 : 5, color, weight: 2, fillOpacity: incident ? 0.12 : 0.9 } };
}
