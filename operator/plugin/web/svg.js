// Makes the SVG elements that the map is drawn with. Text only ever becomes text nodes, so an
// object's name cannot inject markup.

/** @typedef {import("./layout.js").Box} Box */

/** The icons' outlines, each centred on the origin. */
export const ICONS = {
  station:
    "M0-1v11M-5 10h10M-4.5-7a6 6 0 0 0 0 8.5M4.5-7a6 6 0 0 1 0 8.5" +
    "M-8.5-10a11 11 0 0 0 0 14.5M8.5-10a11 11 0 0 1 0 14.5",
  dataNetwork: "M-10 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0h20M0-10c-6 5-6 15 0 20c6-5 6-15 0-20",
  localNetwork: "M-8 10v-20h11v20M3-3h6v13M-10 10h21M-4-5h3M-4 0h3M-4 5h3",
  phone: "M-3-8h6a2 2 0 0 1 2 2v12a2 2 0 0 1-2 2h-6a2 2 0 0 1-2-2v-12a2 2 0 0 1 2-2M-1 5h2",
};

const CHIP_RADIUS = 7;
/** The space between a chip's sides and those of its card. */
const CHIP_INSET = 8;

/**
 * Makes any SVG element.
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 * @returns {SVGElement}
 */
export function svgElement(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * Shortens text to at most `maxLength` characters, of which the last is then an ellipsis.
 * @param {string} text
 * @param {number} maxLength
 */
export function truncate(text, maxLength) {
  return text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text;
}

/**
 * Makes a line of text whose baseline is at `y`.
 * @param {string} text
 * @param {string} classes
 * @param {{x: number, y: number, maxLength?: number}} place
 */
export function label(text, classes, { x, y, maxLength = 40 }) {
  return svgElement("text", { class: classes, x, y }, truncate(text, maxLength));
}

/**
 * Makes the background of a pool, a network, a base station or the UE.
 * @param {Box} box
 * @param {number} radius The radius of the corners.
 */
export function card(box, radius) {
  return roundedRect(box, "card", radius);
}

/**
 * Makes the background of a gateway or a subnet, from a box as wide as the card that it is in.
 * @param {Box} box
 */
export function chip(box) {
  return roundedRect({ ...box, width: box.width - 2 * CHIP_INSET }, "chip", CHIP_RADIUS);
}

/**
 * @param {Box} box
 * @param {string} classes
 * @param {number} radius
 */
function roundedRect({ x, y, width, height }, classes, radius) {
  return svgElement("rect", { class: classes, x: x - width / 2, y, width, height, rx: radius });
}

/**
 * Makes one of the `ICONS`, centred on a point.
 * @param {string} outline
 * @param {number} x
 * @param {number} y
 */
export function icon(outline, x, y) {
  return svgElement("path", { class: "glyph", d: outline, transform: `translate(${x} ${y})` });
}

/**
 * Makes a line from SVG path data.
 * @param {string} classes
 * @param {string} data
 */
export function line(classes, data) {
  return svgElement("path", { class: classes, d: data });
}
