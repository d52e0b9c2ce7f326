// Prepares a picture for sending. Drawing it anew leaves behind all that the camera recorded, the place included.

const longestSide = 1600;
const largestPNG = 512 << 10;

// prepare returns any other file as it is. A GIF would lose its motion, and no camera makes one.
export async function prepare(file) {
  const picture = /^image\//.test(file.type) || /\.(jpe?g|png|webp|hei[cf]|avif|tiff?|dng)$/i.test(file.name);
  if (!picture || /^image\/(gif|svg)/.test(file.type)) return file;
  let image;
  try {
    image = await createImageBitmap(file); // upright, as its metadata says
  } catch {
    throw new Error(`this browser cannot read ${file.name}, and so cannot remove where it was taken`);
  }
  const scale = Math.min(1, longestSide / Math.max(image.width, image.height));
  const canvas = document.createElement("canvas");
  canvas.width = Math.max(1, Math.round(image.width * scale));
  canvas.height = Math.max(1, Math.round(image.height * scale));
  const pen = canvas.getContext("2d");
  pen.imageSmoothingQuality = "high";
  pen.drawImage(image, 0, 0, canvas.width, canvas.height);
  image.close();

  const encode = type => new Promise(resolve => canvas.toBlob(resolve, type, 0.8));
  const stem = file.name.replace(/\.[^.]*$/, "");
  const png = file.type === "image/png" && await encode("image/png"); // keeps a screenshot sharp
  if (png && png.size <= largestPNG) return new File([png], stem + ".png");
  pen.globalCompositeOperation = "destination-over"; // JPEG has no transparency
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  return new File([await encode("image/jpeg")], stem + ".jpg");
}
