/** The reader's own picture as an object. It is read by the browser, and sent nowhere. */

import { decode, hasPngSignature } from "fast-png";
import { largestMagnitude, scaled, tabulate, type Values } from "../ct/arrays";
import { cutToField, FINE_SIZE } from "./sketch";

/** Just above the largest photographs that phones take. */
const MOST_MEGAPIXELS = 210;
/** The shares of red, green and blue in the brightness, from ITU-R BT.709. */
const LUMA = [0.2126, 0.7152, 0.0722];
/** On a transparent ground, black is matter too. This is its value, where white's is 1. */
const BLACK_INK = 0.25;
const PNG_DEPTH_BYTE = 24;

type Picture = HTMLImageElement | ImageBitmap;

/** Loading tells the size. The pixels are unpacked only when they are drawn. */
function load(file: File): Promise<HTMLImageElement> {
  const picture = new Image();
  return new Promise<HTMLImageElement>((resolve, reject) => {
    picture.onload = () => resolve(picture);
    picture.onerror = reject;
    picture.src = URL.createObjectURL(file);
  }).finally(() => URL.revokeObjectURL(picture.src));
}

async function isDeepPng(file: File): Promise<boolean> {
  const header = new Uint8Array(await file.slice(0, PNG_DEPTH_BYTE + 1).arrayBuffer());
  return hasPngSignature(header) && header[PNG_DEPTH_BYTE] === 16;
}

/** A browser keeps the top 8 of 16 bits, and a detector may have used only the others. */
async function stretchDeepPng(file: File): Promise<ImageBitmap> {
  const { data, width, height, channels } = decode(await file.arrayBuffer());
  const alphaChannel = channels % 2 === 0 ? channels - 1 : undefined;
  let brightest = 1;
  for (let i = 0; i < data.length; i++) {
    if (i % channels !== alphaChannel) brightest = Math.max(brightest, data[i]);
  }
  const stretched = new ImageData(width, height);
  for (let pixel = 0; pixel < width * height; pixel++) {
    const start = pixel * channels;
    for (let k = 0; k < 3; k++) {
      stretched.data[4 * pixel + k] = (255 * data[start + (channels > 2 ? k : 0)]) / brightest;
    }
    stretched.data[4 * pixel + 3] = alphaChannel ? data[start + alphaChannel] / 257 : 255;
  }
  return createImageBitmap(stretched);
}

/** The picture's central square on the object's grid, as red, green, blue and alpha. */
function centralSquare(picture: Picture): Uint8ClampedArray {
  const context = new OffscreenCanvas(FINE_SIZE, FINE_SIZE).getContext("2d");
  if (!context) throw new Error("This browser cannot read the pixels of an image.");
  const zoom = FINE_SIZE / Math.min(picture.width, picture.height);
  const [width, height] = [zoom * picture.width, zoom * picture.height];
  context.imageSmoothingQuality = "high";
  context.drawImage(picture, (FINE_SIZE - width) / 2, (FINE_SIZE - height) / 2, width, height);
  return context.getImageData(0, 0, FINE_SIZE, FINE_SIZE).data;
}

function attenuationOf(bytes: Uint8ClampedArray): Values {
  const channel = (k: number): Values =>
    tabulate(
      FINE_SIZE,
      FINE_SIZE,
      (row, column) => bytes[4 * (row * FINE_SIZE + column) + k] / 255,
    );
  const [red, green, blue, alpha] = [0, 1, 2, 3].map(channel);
  const hasClearGround = largestMagnitude(cutToField(alpha.map((opacity) => 1 - opacity))) > 0.5;
  const black = hasClearGround ? BLACK_INK : 0;
  return alpha.map((opacity, i) => {
    const brightness = LUMA[0] * red[i] + LUMA[1] * green[i] + LUMA[2] * blue[i];
    return opacity * (black + (1 - black) * brightness);
  });
}

/** An object with values from 0 to 1. If that fails, the error's message is for the reader. */
export async function readObject(file: File): Promise<Values> {
  const unreadable = (): never => {
    throw new Error(`${file.name} could not be read as an image. Try a PNG or JPEG file.`);
  };
  let picture: Picture = await load(file).catch(unreadable);
  if (picture.width * picture.height > MOST_MEGAPIXELS * 1e6) {
    throw new Error(
      `${file.name} is too large: it has ${picture.width} × ${picture.height} pixels, ` +
        `and the lab takes up to ${MOST_MEGAPIXELS} million.`,
    );
  }
  if (await isDeepPng(file)) picture = await stretchDeepPng(file).catch(unreadable);
  const image = cutToField(attenuationOf(centralSquare(picture)));
  const brightest = largestMagnitude(image);
  if (!brightest) throw new Error(`${file.name} is black or clear within the circle.`);
  return scaled(image, 1 / brightest);
}
